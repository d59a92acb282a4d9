"""The reduction's trade-off: a later split time raises the finite part and lowers the tail."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from sdeverify.core.verdict import upper_text
from sdeverify.report.plot_style import legend_below, plain_numbers

if TYPE_CHECKING:
    from sdeverify.engines.sos.trade_off import TradeOff


def draw_trade_off(axes: Axes, chart: "TradeOff") -> None:
    times, best = chart.split_times, int(np.argmin(chart.total))
    least = f"total: at best {upper_text(chart.total[best])}, at T = {times[best]:.3g}"
    axes.plot(times, chart.finite, "o-", color="#1f6fb5", ms=4, label="fails or leaves the box by T")
    axes.plot(times, chart.tail, "s-", color="#d9822b", ms=3.5, label="stays in the box until T, fails later")
    axes.plot(times, chart.total, color="#222222", linewidth=2, label=least)
    axes.plot(times[best], chart.total[best], "*", color="#222222", ms=13, mec="white", mew=0.6)
    if chart.static is not None:
        axes.axhline(
            chart.static,
            color="#c62828",
            linestyle="--",
            label=f"static bound at this degree: {upper_text(chart.static)}",
        )

    # The tail falls without end, so the window is set by the totals.
    shown = [value for value in (*chart.total, chart.static) if value]
    if shown:
        axes.set_yscale("log")
        low, high = min(shown) / 100, min(max(shown), 1.0) * 2
        axes.set_ylim(low, high)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 1e4 else (1,)))
        plain_numbers(axes.yaxis)
    axes.set(xlabel="split time T", ylabel="bound on the failure probability")
    axes.grid(color="#e6e6e6", linewidth=0.6)
    legend_below(axes)
