//! Draws a call's ladder in plain characters.

use rph_audit::calls::{Arrow, Ladder, Origin};

const NARROWEST: usize = 18;
/// What an arrow needs beside its label: two lines, a head, dashes and spaces.
const TRIMMINGS: usize = 7;

pub(super) fn draw(Ladder { elements, arrows, .. }: &Ladder, place: impl Fn(Origin) -> String) -> String {
    let labels = Vec::from_iter(arrows.iter().map(label));
    // The distance from each column to the next.
    let mut gaps = Vec::from_iter(elements.iter().map(|name| NARROWEST.max(length(name) + 2)));
    for (arrow, label) in arrows.iter().zip(&labels) {
        let (left, right) = columns(arrow);
        let missing = (length(label) + TRIMMINGS).saturating_sub(gaps.iter().take(right).skip(left).sum());
        gaps.get_mut(left).into_iter().for_each(|gap| *gap += missing);
    }
    let margins = Vec::from_iter(arrows.iter().map(|arrow| {
        let time = arrow.ms.map(|ms| format!("{:9.3}", ms / 1000.0)).unwrap_or_default();
        (place(arrow.origin), time)
    }));
    let places = margins.iter().map(|(place, _)| length(place)).max().unwrap_or(0);
    let times = margins.iter().map(|(_, time)| time.len()).max().unwrap_or(0);
    let names = String::from_iter(elements.iter().zip(&gaps).map(|(name, gap)| format!("{name:gap$}")));
    let mut lines = vec![format!("{:places$}{:>times$}  {names}", "", if times > 0 { "seconds" } else { "" })];
    for ((arrow, label), (place, time)) in arrows.iter().zip(&labels).zip(&margins) {
        lines.push(format!("{place:places$}{time:>times$}  {}{}", row(arrow, label, &gaps), remark(arrow, elements)));
    }
    lines.iter().map(|line| format!("{}\n", line.trim_end())).collect()
}

fn label(arrow: &Arrow) -> String {
    match (&*arrow.values.join(", "), arrow.change) {
        ("", None) => arrow.label.clone(),
        ("", Some(_)) => format!("{} [no priority]", arrow.label),
        (values, _) => format!("{} [{values}]", arrow.label),
    }
}

/// A message to the sender itself is drawn to its right.
fn columns(arrow: &Arrow) -> (usize, usize) {
    let left = arrow.from.min(arrow.to);
    (left, arrow.from.max(arrow.to).max(left + 1))
}

fn row(arrow: &Arrow, label: &str, gaps: &[usize]) -> String {
    let (left, right) = columns(arrow);
    let line = |gap: &usize| format!("{:gap$}", "|");
    let width = gaps.iter().take(right).skip(left).sum::<usize>() - 2;
    let text = format!(" {label} ");
    let shaft = match (arrow.to.cmp(&arrow.from), arrow.change.is_some() || !arrow.findings.is_empty()) {
        (std::cmp::Ordering::Greater, false) => format!("{text:-^width$}>"),
        (std::cmp::Ordering::Greater, true) => format!("{text:=^width$}>"),
        (_, false) => format!("<{text:-^width$}"),
        (_, true) => format!("<{text:=^width$}"),
    };
    let drawn = String::from_iter(gaps.iter().take(left).map(line))
        + "|"
        + &shaft
        + &String::from_iter(gaps.iter().skip(right).map(line));
    drawn.trim_end().to_owned()
}

fn remark(arrow: &Arrow, elements: &[String]) -> String {
    let mut remarks = Vec::from_iter(arrow.change.map(|change| change.name().to_owned()));
    remarks.extend(arrow.findings.iter().filter(|code| !code.starts_with("priority-")).map(|code| (*code).to_owned()));
    let repeats =
        if arrow.repeats > 0 { format!("  (sent {} times)", u64::from(arrow.repeats) + 1) } else { String::new() };
    match elements.get(arrow.from).filter(|_| !remarks.is_empty()) {
        Some(sender) => format!("  ! {} at {sender}{repeats}", remarks.join(", ")),
        None => repeats,
    }
}

fn length(text: &str) -> usize {
    text.chars().count()
}
