"""Latency against load, as an SVG file."""

from collections.abc import Sequence
from math import log10

from bench.load import Result

_WIDTH, _HEIGHT, _LEFT, _TOP, _RIGHT, _BOTTOM = 640, 320, 60, 36, 590, 270
_DECADES = (1, 10, 100, 1000)


def latency_plot(points: Sequence[Result], title: str) -> str:
    step = 2000 if points[-1].acks_per_s > 6000 else 500
    widest = step * (int(points[-1].acks_per_s // step) + 1)

    def x(rate: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * rate / widest, 1)

    def y(latency_ms: float) -> float:
        share = log10(min(max(latency_ms, _DECADES[0]), _DECADES[-1])) / log10(_DECADES[-1])
        return round(_BOTTOM - (_BOTTOM - _TOP) * share, 1)

    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" font-family="sans-serif" '
        'font-size="12" fill="#333"><rect width="100%" height="100%" fill="#fff"/>',
        f'<text x="{_LEFT}" y="20" font-weight="bold">{title}</text>',
        f'<text x="{(_LEFT + _RIGHT) / 2}" y="308" text-anchor="middle">acknowledged messages a second</text>',
    ]
    for decade in _DECADES:
        parts.append(f'<path d="M{_LEFT} {y(decade)}H{_RIGHT}" stroke="#ddd"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y(decade) + 4}" text-anchor="end">{decade} ms</text>')
    for rate in range(0, widest + 1, step):
        parts.append(f'<text x="{x(rate)}" y="{_BOTTOM + 18}" text-anchor="middle">{rate:,}</text>')
    for name, colour in (("p50", "#1f6feb"), ("p99", "#c2410c")):
        spots = [(x(point.acks_per_s), y(getattr(point, name + "_ms"))) for point in points]
        line = " ".join(f"{left},{top}" for left, top in spots)
        parts.append(f'<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2"/>')
        parts += [f'<circle cx="{left}" cy="{top}" r="3" fill="{colour}"/>' for left, top in spots]
        parts.append(f'<text x="{spots[-1][0] + 8}" y="{spots[-1][1] + 4}" fill="{colour}">{name}</text>')
    return "\n".join([*parts, "</svg>\n"])
