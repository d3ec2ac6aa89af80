"""Prefect: the flow of a sweep, its server, and the deployments of schedules."""
