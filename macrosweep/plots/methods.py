"""The figures that `ds.sweep` draws. Each method loads matplotlib only when it is called."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from macrosweep.labels import Labels, split_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset

Point = Mapping[str, Any] | None
OwnLabels = Mapping[str, str] | None


class FigureMethods:
    _ds: Dataset

    def plot_lines(
        self,
        statistic: str,
        x: str | None = None,
        hue: str | None = None,
        *,
        at: Point = None,
        ax: Axes | None = None,
        labels: OwnLabels = None,
        latex: bool = False,
        title: str | None = None,
    ) -> Figure:
        """Draw a statistic against one axis, with a line for each value of another.

        Parameters
        ----------
        statistic
            An expression, or "label: expression".
        x, hue
            The axis along the bottom, by default the longest, and the axis that tells the lines apart.
        at
            Values of the other axes, which are held nearest these or else nearest the baseline.
        ax
            The panel to draw on, in place of a new figure.
        labels
            Your own labels, by the name of an axis, a variable, a case or a statistic.
        latex
            Read your labels and title as LaTeX, with mathematics between dollar signs.
        title
            Replaces the title, which gives the held values. "" leaves it out.

        Returns
        -------
        matplotlib.figure.Figure
            A point without a value is marked by its status on the bottom edge.
        """
        from macrosweep.plots.surfaces import plot_lines

        names = Labels(self._ds, labels, latex)
        return plot_lines(self._ds, names, statistic, x, hue, at=at, title=title, ax=ax)

    def plot_heatmap(
        self,
        statistic: str,
        x: str | None = None,
        y: str | None = None,
        *,
        at: Point = None,
        contours: Sequence[float] = (),
        ax: Axes | None = None,
        labels: OwnLabels = None,
        latex: bool = False,
        title: str | None = None,
    ) -> Figure:
        """Draw a statistic in colour over two axes.

        Parameters
        ----------
        statistic, at, ax, labels, latex, title
            As in `plot_lines`.
        x, y
            The two axes, by default the longest. A sample is drawn as dots.
        contours
            Levels of the statistic at which to draw lines, on a grid.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from macrosweep.plots.surfaces import plot_heatmap

        names = Labels(self._ds, labels, latex)
        return plot_heatmap(self._ds, names, statistic, x, y, at=at, contours=contours, title=title, ax=ax)

    def plot_status(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        at: Point = None,
        ax: Axes | None = None,
        labels: OwnLabels = None,
        latex: bool = False,
        title: str | None = None,
    ) -> Figure:
        """Draw where points failed.

        Parameters
        ----------
        x, y
            The two axes, by default the longest.
        at
            Values at which to hold other axes. A cell takes in all the rest, so it hides no failure.
        ax, labels, latex, title
            As in `plot_lines`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from macrosweep.plots.surfaces import plot_status

        return plot_status(self._ds, Labels(self._ds, labels, latex), x, y, at=at, title=title, ax=ax)

    def plot_frontier(
        self,
        frontier: Dataset,
        x: str | None = None,
        hue: str | None = None,
        *,
        at: Point = None,
        ax: Axes | None = None,
        labels: OwnLabels = None,
        latex: bool = False,
        title: str | None = None,
    ) -> Figure:
        """Draw where a claim turns, with the axis that was searched running up the page.

        Parameters
        ----------
        frontier
            What `macrosweep.boundary` found for this sweep.
        x, hue
            Two other axes, by default the longest. Each value of `hue` has a line.
        at, ax, labels, latex, title
            As in `plot_lines`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from macrosweep.plots.frontiers import plot_frontier

        names = Labels(self._ds, labels, latex)
        return plot_frontier(self._ds, names, frontier, x, hue, at=at, title=title, ax=ax)

    def plot_policy(
        self,
        variables: str | Sequence[str] = (),
        hue: str | None = None,
        *,
        at: Point = None,
        state: str | None = None,
        labels: OwnLabels = None,
        latex: bool = False,
        title: str | None = None,
    ) -> Figure:
        """Draw the stored policies against the state.

        Parameters
        ----------
        variables
            A panel for each; the first six by default.
        hue
            An axis with a line for each value, at the middle shock of a chain. By default each shock has one.
        state
            In a model with several states, the one that moves; by default the first.
        at, labels, latex, title
            As in `plot_lines`. The label "node" is that of the state.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from macrosweep.plots.dynamics import plot_policy

        names = Labels(self._ds, labels, latex)
        return plot_policy(self._ds, names, variables, hue, at=at, state=state, title=title)

    def plot_irf(
        self,
        variables: str | Sequence[str] = (),
        hue: str | None = None,
        *,
        at: Point = None,
        innovation: str | None = None,
        percent: bool = False,
        points: str | Sequence[str] = (),
        labels: OwnLabels = None,
        latex: bool = False,
        title: str | None = None,
    ) -> Figure:
        """Draw the stored impulse responses.

        Parameters
        ----------
        variables
            A panel for each; the first six by default.
        hue
            An axis with a line for each value.
        innovation
            The shock, in a model that names its shocks. By default each has a line or, with `hue`, the
            first is drawn.
        percent
            Draw percent of the steady state. A variable that is marked as a log, or whose steady state
            is zero, is multiplied by 100 instead, and its panel says so.
        points
            Variables to multiply by 100, such as rates, to have them in percentage points.
        at, labels, latex, title
            As in `plot_lines`. The label "horizon" is that of time.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from macrosweep.plots.dynamics import plot_irf

        names = Labels(self._ds, labels, latex)
        return plot_irf(
            self._ds,
            names,
            variables,
            hue,
            at=at,
            innovation=innovation,
            percent=percent,
            points=points,
            title=title,
        )

    def plot_sensitivity(
        self,
        statistic: str,
        *,
        ax: Axes | None = None,
        labels: OwnLabels = None,
        latex: bool = False,
        title: str | None = None,
    ) -> Figure:
        """Draw the variance shares of `sensitivity` as bars.

        Parameters
        ----------
        statistic, ax, labels, latex, title
            As in `plot_lines`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from macrosweep.plots.summaries import plot_shares
        from macrosweep.sweeps.analysis.sensitivity import shares_with_warning

        found = shares_with_warning(self._ds, split_name(statistic)[1])
        return plot_shares(found, Labels(self._ds, labels, latex), statistic, title=title, ax=ax)
