//! Draws transfers against cores, with the sizes and colours of `dhash-bench`'s plots.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::case::{Case, Report};
use crate::maps::{OURS, Subject};
use crate::work::Work;

/// The points of the horizontal axis.
pub const CORES: [u64; 6] = [2, 4, 8, 16, 32, 64];

const TITLE: &str = "Cache-line transfers on a modelled machine (fewer is better)";
const WIDTH: u32 = 900;
const HEADING_HEIGHT: u32 = 72;
const PANEL_HEIGHT: u32 = 270;
const FONT: &str = "sans-serif";
const INK: RGBColor = RGBColor(40, 40, 40);
const GRID: RGBColor = RGBColor(228, 228, 228);

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// Returns an SVG picture with a panel for each workload.
pub fn draw(subjects: &[Subject], results: &[(Case, Report)]) -> Result<String> {
    let mut svg = String::new();
    {
        let size = (WIDTH, HEADING_HEIGHT + 2 * PANEL_HEIGHT);
        let root = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        root.fill(&WHITE)?;
        root.draw_text(TITLE, &text(23, HPos::Center), (WIDTH as i32 / 2, 22))?;
        draw_legend(&root, subjects)?;
        let panels = root.margin(HEADING_HEIGHT, 0, 0, 0).split_evenly((2, 2));
        for (work, panel) in Work::ALL.into_iter().zip(panels) {
            let title = format!("{}: {}", work.name(), work.description());
            panel.draw_text(&title, &text(18, HPos::Center), (WIDTH as i32 / 4 + 20, 12))?;
            let results: Vec<_> = results.iter().filter(|(case, _)| case.work == work).collect();
            draw_lines(&panel.margin(28, 6, 6, 18), subjects, &results)?;
        }
        root.present()?;
    }
    Ok(svg)
}

fn draw_legend(area: &Area, subjects: &[Subject]) -> Result<()> {
    let width = |subject: &Subject| 48 + 8 * subject.name.len() as i32;
    let mut x = (WIDTH as i32 - subjects.iter().map(width).sum::<i32>()) / 2;
    for subject in subjects {
        area.draw(&Rectangle::new([(x, 50), (x + 22, 55)], colour(subject).filled()))?;
        area.draw_text(subject.name, &text(18, HPos::Left), (x + 27, 53))?;
        x += width(subject);
    }
    Ok(())
}

fn draw_lines(area: &Area, subjects: &[Subject], results: &[&(Case, Report)]) -> Result<()> {
    // The horizontal coordinate is the number of doublings.
    let x = |cores: u64| (cores as f64).log2();
    let top = results.iter().map(|(_, report)| report.transfers).fold(1.0, f64::max).ceil();
    let mut chart = ChartBuilder::on(area)
        .x_label_area_size(44)
        .y_label_area_size(58)
        .build_cartesian_2d(x(CORES[0]) - 0.25..x(CORES[CORES.len() - 1]) + 0.25, 0.0..top)?;
    chart
        .configure_mesh()
        .light_line_style(TRANSPARENT)
        .bold_line_style(GRID)
        .label_style((FONT, 16).into_font().color(&INK))
        .x_desc("modelled cores")
        .y_desc("transfers for each operation")
        .x_labels(CORES.len())
        .y_labels(7)
        .x_label_formatter(&|doublings| doublings.exp2().round().to_string())
        .y_label_formatter(&|transfers| format!("{transfers:.1}").replace(".0", ""))
        .draw()?;
    let canvas = chart.plotting_area();
    for subject in subjects.iter().rev() {
        let points: Vec<_> = results
            .iter()
            .filter(|(case, _)| case.subject.name == subject.name)
            .map(|(case, report)| (x(case.cores), report.transfers))
            .collect();
        for &point in &points {
            canvas.draw(&Circle::new(point, 3, colour(subject).filled()))?;
        }
        let width = if OURS.iter().any(|ours| ours.name == subject.name) { 3 } else { 2 };
        canvas.draw(&PathElement::new(points, colour(subject).stroke_width(width)))?;
    }
    Ok(())
}

fn colour(subject: &Subject) -> RGBColor {
    let [_, red, green, blue] = subject.colour.to_be_bytes();
    RGBColor(red, green, blue)
}

fn text(size: u32, anchor: HPos) -> TextStyle<'static> {
    (FONT, size).into_font().color(&INK).pos(Pos::new(anchor, VPos::Center))
}
