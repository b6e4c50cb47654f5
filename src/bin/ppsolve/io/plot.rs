//! A PNG of the mid-plane, with its axes and a colour scale.

use std::convert::Infallible;
use std::io::Write;

use anyhow::Result;
use embedded_graphics::mono_font::MonoTextStyle;
use embedded_graphics::mono_font::ascii::FONT_9X15;
use embedded_graphics::pixelcolor::Rgb888;
use embedded_graphics::prelude::*;
use embedded_graphics::primitives::{Polyline, PrimitiveStyle, Rectangle};
use embedded_graphics::text::{Alignment, Baseline, Text, TextStyleBuilder};

use crate::field::{Axis, Value};

/// The longer side of the picture, and the least that the shorter may be, in pixels.
const LONG_SIDE: f64 = 640.0;
const SHORT_SIDE: f64 = 200.0;
const CORNER: Point = Point::new(110, 44);
const MARGINS: Size = Size::new(290, 100);
const SCALE_WIDTH: u32 = 22;

struct Canvas {
    size: Size,
    rgb: Vec<[u8; 3]>,
}

impl OriginDimensions for Canvas {
    fn size(&self) -> Size {
        self.size
    }
}

impl DrawTarget for Canvas {
    type Color = Rgb888;
    type Error = Infallible;

    fn draw_iter<I: IntoIterator<Item = Pixel<Rgb888>>>(&mut self, pixels: I) -> Result<(), Infallible> {
        let bounds = self.bounding_box();
        for Pixel(at, colour) in pixels.into_iter().filter(|pixel| bounds.contains(pixel.0)) {
            self.rgb[at.y as usize * self.size.width as usize + at.x as usize] =
                [colour.r(), colour.g(), colour.b()];
        }
        Ok(())
    }
}

impl Canvas {
    fn label(&mut self, text: &str, at: Point, alignment: Alignment) {
        let layout = TextStyleBuilder::new().alignment(alignment).baseline(Baseline::Middle).build();
        let Ok(_) =
            Text::with_text_style(text, at, MonoTextStyle::new(&FONT_9X15, Rgb888::BLACK), layout).draw(self);
    }

    /// Colours a framed area. `level` takes fractions from its left and its bottom, and gives 0 to 1.
    fn shade(&mut self, area: Rectangle, level: impl Fn(f64, f64) -> f64) {
        let Ok(()) = area.offset(1).into_styled(PrimitiveStyle::with_fill(Rgb888::BLACK)).draw(self);
        let Ok(()) = self.draw_iter(area.points().map(|at| {
            let inside = at - area.top_left;
            let fraction = |pixel: i32, of: u32| (f64::from(pixel) + 0.5) / f64::from(of);
            let level =
                level(fraction(inside.x, area.size.width), 1.0 - fraction(inside.y, area.size.height));
            let colour = colorous::VIRIDIS.eval_continuous(level);
            Pixel(at, Rgb888::new(colour.r, colour.g, colour.b))
        }));
    }
}

/// The point of an area at these fractions from its left and its bottom.
fn within(area: Rectangle, across: f64, up: f64) -> Point {
    let pixel = |fraction: f64, of: u32| (fraction * f64::from(of - 1)).round() as i32;
    area.top_left + Point::new(pixel(across, area.size.width), pixel(1.0 - up, area.size.height))
}

fn number(value: f64) -> String {
    match value == 0.0 || (1e-2..1e4).contains(&value.abs()) {
        true => format!("{value:.4}").trim_end_matches('0').trim_end_matches('.').into(),
        false => format!("{value:.3e}"),
    }
}

/// Draws the middle x-y plane in 3D, the whole field in 2D, and a curve over its colours in 1D.
pub fn write<T: Value>(file: impl Write, size: &[usize], axes: &[Axis], u: &[T]) -> Result<()> {
    let (nx, plane_len) = (size[0], size.iter().take(2).product::<usize>());
    let middle = size.get(2).map_or(0, |nz| nz / 2);
    let plane = &u[middle * plane_len..][..plane_len];
    let values = || plane.iter().map(|&value| value.into());
    let (low, high) = (values().fold(f64::INFINITY, f64::min), values().fold(f64::NEG_INFINITY, f64::max));
    let level = |across: f64, up: f64| {
        let row = axes.get(1).map_or(0, |y| y.owner(up, size[1]));
        let value: f64 = plane[row * nx + axes[0].owner(across, nx)].into();
        if high > low { (value - low) / (high - low) } else { 0.5 }
    };

    let length = |axis: &Axis| axis.ends()[1] - axis.ends()[0];
    let aspect = axes.get(1).map_or(0.5, |y| length(y) / length(&axes[0]));
    let side = |ratio: f64| (LONG_SIDE * ratio).clamp(SHORT_SIDE, LONG_SIDE) as u32;
    let picture = Rectangle::new(CORNER, Size::new(side(1.0 / aspect), side(aspect)));
    let scale = Rectangle::new(
        within(picture, 1.0, 1.0) + Point::new(24, 0),
        Size::new(SCALE_WIDTH, picture.size.height),
    );
    let whole = picture.size + MARGINS;
    let mut canvas = Canvas { size: whole, rgb: vec![[255; 3]; (whole.width * whole.height) as usize] };

    canvas.shade(picture, level);
    canvas.shade(scale, |_, up| up);
    for up in [0.0, 0.25, 0.5, 0.75, 1.0] {
        let value = (1.0 - up) * low + up * high;
        // A tick that is 0 to the eye should not show its rounding.
        let text = format!("- {}", number(if value.abs() < 1e-6 * (high - low) { 0.0 } else { value }));
        canvas.label(&text, within(scale, 1.0, up) + Point::new(2, 0), Alignment::Left);
    }
    let title = axes.get(2).map_or("u".into(), |z| format!("u at z = {}", number(z.point(middle))));
    canvas.label(&title, within(picture, 0.5, 1.0) - Point::new(0, 20), Alignment::Center);
    for (fraction, text) in ticks(&axes[0], "x") {
        canvas.label(&text, within(picture, fraction, 0.0) + Point::new(0, 20), Alignment::Center);
    }
    if let Some(y) = axes.get(1) {
        for (fraction, text) in ticks(y, "y") {
            canvas.label(&text, within(picture, 0.0, fraction) - Point::new(10, 0), Alignment::Right);
        }
    } else {
        let across = (0..picture.size.width).map(|pixel| f64::from(pixel) / f64::from(picture.size.width));
        let curve: Vec<_> = across.map(|across| within(picture, across, level(across, 0.0))).collect();
        for (colour, width) in [(Rgb888::BLACK, 4), (Rgb888::WHITE, 2)] {
            let Ok(()) = Polyline::new(&curve)
                .into_styled(PrimitiveStyle::with_stroke(colour, width))
                .draw(&mut canvas);
        }
    }

    let mut encoder = png::Encoder::new(file, whole.width, whole.height);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(canvas.rgb.as_flattened())?;
    Ok(writer.finish()?)
}

/// An axis's ends, and its name between them.
fn ticks(axis: &Axis, name: &str) -> [(f64, String); 3] {
    let [low, high] = axis.ends().map(number);
    [(0.0, low), (0.5, name.into()), (1.0, high)]
}
