//! The simulation's figures as bars: one panel for each of completion, preemption and waiting.

use svg::node::element::{Rectangle, Text, Title};
use svg::{Document, Node};

use super::Row;
use super::traffic::Figures;

const LABELS: f64 = 230.0;
const PANEL: f64 = 240.0;
const LONGEST_BAR: f64 = 165.0;
const TOP: f64 = 96.0;
const ROW: f64 = 46.0;
/// Told apart by lightness too, for print and for colour-blind readers.
const SERIES: [(&str, &str); 2] = [("with priority", "#0b5cad"), ("without priority", "#b9bfc7")];

pub(super) fn draw(title: &str, rows: &[Row]) -> Document {
    let (width, height) = (LABELS + 3.0 * PANEL, TOP + ROW * rows.len() as f64 + 8.0);
    let mut chart = Document::new()
        .set("viewBox", (0.0, 0.0, width, height))
        .set("role", "img")
        .set("font-family", "sans-serif")
        .set("font-size", 13)
        .add(Title::new(title))
        .add(bar((0.0, 0.0), width, "white").set("height", height))
        .add(text((16.0, 26.0), title).set("font-size", 16).set("font-weight", "bold"));
    for (x, (name, colour)) in [16.0, 150.0].into_iter().zip(SERIES) {
        chart.append(bar((x, 38.0), 16.0, colour));
        chart.append(text((x + 22.0, 51.0), name));
    }
    let tops = || (0..).map(|index| TOP + ROW * f64::from(index));
    for (y, Row { load, .. }) in tops().zip(rows) {
        chart.append(text((16.0, y + 13.0), &load.value).set("font-weight", "bold"));
        chart.append(text((16.0, y + 30.0), &format!("{} erlangs", load.erlangs)));
    }
    let longest_wait = rows.iter().map(|row| row.with_priority.mean_wait).fold(1.0, f64::max);
    let panels = [
        ("Completed", "%", 100.0, (|it| it.percent(it.completed)) as fn(&Figures) -> f64),
        ("Preempted", "%", 100.0, |it| it.percent(it.preempted)),
        ("Mean wait", " s", longest_wait, |it| it.mean_wait),
    ];
    for (x, (name, unit, full, figure)) in (0..).map(|index| LABELS + PANEL * f64::from(index)).zip(panels) {
        chart.append(text((x, TOP - 12.0), name).set("font-weight", "bold"));
        for (top, row) in tops().zip(rows) {
            for ((y, figures), (_, colour)) in
                [(top, &row.with_priority), (top + 18.0, &row.without_priority)].into_iter().zip(SERIES)
            {
                let length = (LONGEST_BAR * figure(figures) / full).round().max(1.0);
                chart.append(bar((x, y), length, colour));
                chart.append(text((x + length + 5.0, y + 13.0), &format!("{:.1}{unit}", figure(figures))));
            }
        }
    }
    chart
}

fn text((x, y): (f64, f64), content: &str) -> Text {
    Text::new(content).set("x", x).set("y", y)
}

fn bar((x, y): (f64, f64), width: f64, colour: &str) -> Rectangle {
    Rectangle::new().set("x", x).set("y", y).set("width", width).set("height", 16).set("fill", colour)
}
