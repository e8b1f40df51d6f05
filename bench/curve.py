"""Draws the result of the overload benchmark."""

from html import escape

# For each control: the load, the share of priority calls that complete, and all completed calls as a share of capacity.
Curves = dict[str, list[tuple[int, float, float]]]

TITLES = ["Priority calls that complete", "All completed calls, of capacity"]
# They differ in their dashes too, for readers who cannot tell the colours apart.
STYLES = [("#6b7280", "2 4"), ("#c2410c", "8 4"), ("#a16207", "10 3 2 3"), ("#1d4ed8", "none")]
LEFT, TOP, WIDTH, HEIGHT, GAP = 52, 36, 300, 180, 76


def _text(x: float, y: float, text: str, anchor: str = "middle", weight: str = "normal") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" font-weight="{weight}">{escape(text)}</text>'


def _line(points: list[tuple[float, float]], colour: str, dashes: str = "none", width: float = 2.5) -> str:
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return (
        f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="{width}" stroke-dasharray="{dashes}"/>'
    )


def _panel(number: int, curves: Curves) -> list[str]:
    left, loads = LEFT + number * (WIDTH + GAP), [load for load, _, _ in next(iter(curves.values()))]

    def place(load: float, share: float) -> tuple[float, float]:
        return left + WIDTH * (load - loads[0]) / (loads[-1] - loads[0]), TOP + HEIGHT * (1 - share)

    parts = [_text(left + WIDTH / 2, TOP - 16, TITLES[number], weight="bold")]
    for share in (0, 0.25, 0.5, 0.75, 1):
        parts.append(_line([place(loads[0], share), place(loads[-1], share)], "#e5e7eb", width=1))
        parts.append(_text(left - 8, place(0, share)[1] + 4, f"{share:.0%}", "end"))
    parts += [_text(place(load, 0)[0], TOP + HEIGHT + 18, f"{load}\N{MULTIPLICATION SIGN}") for load in loads]
    parts.append(_text(left + WIDTH / 2, TOP + HEIGHT + 36, "Offered calls, as a multiple of capacity"))
    for points, style in zip(curves.values(), STYLES, strict=True):
        parts.append(_line([place(load, shares[number]) for load, *shares in points], *style))
    return parts


def draw(curves: Curves) -> str:
    parts, x, y = [*_panel(0, curves), *_panel(1, curves)], LEFT, TOP + HEIGHT + 62
    for name, style in zip(curves, STYLES, strict=True):
        parts += [_line([(x, y), (x + 34, y)], *style), _text(x + 40, y + 4, name, "start")]
        x += 72 + 7 * len(name)
    size = f'viewBox="0 0 {LEFT + 2 * WIDTH + GAP + 24} {y + 18}"'
    start = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13" fill="#111827">'
    return "\n".join([start, '<rect width="100%" height="100%" fill="#fff"/>', *parts, "</svg>", ""])
