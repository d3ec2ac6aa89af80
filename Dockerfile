FROM python:3.11-slim

RUN useradd --create-home --uid 1000 macrosweep \
    && install --directory --owner macrosweep --group macrosweep /results

COPY pyproject.toml constraints.txt README.md /src/
COPY macrosweep /src/macrosweep
RUN pip install --no-cache-dir --constraint /src/constraints.txt '/src[s3]' && rm -r /src

ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/home/macrosweep/prefect-ui \
    NUMBA_CACHE_DIR=/home/macrosweep/.cache/numba \
    PYTHONUNBUFFERED=1

USER macrosweep
WORKDIR /home/macrosweep
CMD ["macrosweep", "--help"]
