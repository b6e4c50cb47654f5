//! Arrays of either precision, and where their points lie.

use anyhow::{Context, Result};
use ppsolve::{Real, Solver};

/// `f64` or `f32`.
pub trait Value: Real + Default + Into<f64> + npyz::AutoSerialize {
    fn narrow(x: f64) -> Self;
}

impl Value for f64 {
    fn narrow(x: f64) -> Self {
        x
    }
}

impl Value for f32 {
    fn narrow(x: f64) -> Self {
        x as f32
    }
}

/// `len` zeros, or an error if the system refuses the memory.
pub fn zeros<T: Value>(len: usize) -> Result<Vec<T>> {
    let mut values = Vec::new();
    values
        .try_reserve_exact(len)
        .ok()
        .with_context(|| format!("not enough memory for an array of {len} values"))?;
    values.resize(len, T::default());
    Ok(values)
}

/// The geometry of one axis.
pub struct Axis {
    pub node: bool,
    /// The cell faces or the nodes. A periodic axis has one that closes the period.
    pub coordinates: Vec<f64>,
}

impl Axis {
    /// The evenly spaced axes of a solver that is set up.
    pub fn of(solver: &Solver, size: &[usize], length: &[f64], bc: &str) -> Result<Vec<Self>> {
        let centring = solver.option("centring")?;
        let nodes = centring.split(',').cycle().map(|word| word == "node");
        let low_faces = bc.chars().filter(char::is_ascii_alphabetic).step_by(2);
        let axes = size.iter().zip(length).zip(nodes.zip(low_faces)).map(|((n, length), (node, low))| {
            let intervals = n - usize::from(node && !low.eq_ignore_ascii_case(&'P'));
            let mut coordinates = zeros(intervals + 1)?;
            coordinates.iter_mut().enumerate().for_each(|(i, x)| *x = length * i as f64 / intervals as f64);
            Ok(Self { node, coordinates })
        });
        axes.collect()
    }

    pub fn point(&self, i: usize) -> f64 {
        if self.node { self.coordinates[i] } else { 0.5 * (self.coordinates[i] + self.coordinates[i + 1]) }
    }

    pub fn ends(&self) -> [f64; 2] {
        [self.coordinates[0], self.coordinates[self.coordinates.len() - 1]]
    }

    /// Which of `n` points owns the place that lies `fraction` of the way along the axis.
    pub fn owner(&self, fraction: f64, n: usize) -> usize {
        let [low, high] = self.ends();
        let x = low + fraction * (high - low);
        let above = self.coordinates.partition_point(|&c| c <= x).clamp(1, self.coordinates.len() - 1);
        let nearer_above = self.node && self.coordinates[above] - x < x - self.coordinates[above - 1];
        (above - 1 + usize::from(nearer_above)) % n
    }
}
