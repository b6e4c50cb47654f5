//! The discrete problem assembled from its definition, sharing no code with the solver.

use crate::case::{Axis, Case};

/// `rows · u = rhs`, with one row for every point of the grid.
pub struct Assembled {
    rows: Vec<Vec<(usize, f64)>>,
    rhs: Vec<f64>,
    volumes: Vec<f64>,
    singular: bool,
    pub defect: f64,
}

/// The position of each point, and the faces of its control volume.
fn geometry(axis: &Axis) -> (Vec<f64>, Vec<f64>) {
    let (x, n) = (axis.coordinates(), axis.n);
    let midpoints: Vec<f64> = x.windows(2).map(|pair| 0.5 * (pair[0] + pair[1])).collect();
    let (first, last) = (x[0], x[x.len() - 1]);
    if !axis.node {
        (midpoints, x)
    } else if axis.bc == "PP" {
        (x[..n].to_vec(), [&[midpoints[n - 1] - (last - first)], &midpoints[..]].concat())
    } else {
        (x, [&[first], &midpoints[..], &[last]].concat())
    }
}

pub fn assemble(case: &Case, f: &[f64]) -> Assembled {
    let geometry: Vec<_> = case.axes.iter().map(geometry).collect();
    let mut system = Assembled {
        rows: Vec::new(),
        rhs: Vec::new(),
        volumes: Vec::new(),
        singular: case.shift == 0.0 && case.axes.iter().all(|axis| !axis.bc.contains('D')),
        defect: 0.0,
    };
    for (p, &f) in f.iter().enumerate() {
        let (mut row, mut rhs, mut volume, mut fixed) = (vec![(p, -case.shift)], f, 1.0, None);
        let mut stride = 1;
        for (a, (axis, (points, faces))) in case.axes.iter().zip(&geometry).enumerate() {
            let (n, i) = (axis.n, p / stride % axis.n);
            let width = faces[i + 1] - faces[i];
            volume *= width;
            for side in 0..2 {
                let data = &case.boundary[2 * a + side];
                let datum = data.get((p % stride + p / (stride * n) * stride) % data.len().max(1));
                let datum = datum.copied().unwrap_or(0.0);
                let at_end = i == [0, n - 1][side];
                match axis.bc.as_bytes()[side] {
                    b'N' if at_end => rhs -= datum / width,
                    b'D' if at_end && axis.node => fixed = Some(datum),
                    b'D' if at_end => {
                        let conductance = 1.0 / (faces[i + side] - points[i]).abs() / width;
                        row.push((p, -conductance));
                        rhs -= conductance * datum;
                    }
                    _ => {
                        let j = (i + [n - 1, 1][side]) % n;
                        let direct = (points[j] - points[i]).abs();
                        let distance = if at_end { faces[n] - faces[0] - direct } else { direct };
                        row.push((p, -1.0 / distance / width));
                        row.push((p - i * stride + j * stride, 1.0 / distance / width));
                    }
                }
            }
            stride *= n;
        }
        system.rows.push(if fixed.is_some() { vec![(p, 1.0)] } else { row });
        system.rhs.push(fixed.unwrap_or(rhs));
        system.volumes.push(volume);
    }
    if system.singular {
        let defect = system.mean(&system.rhs);
        system.rhs.iter_mut().for_each(|value| *value -= defect);
        system.defect = defect;
    }
    system
}

pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    // Unlike `f64::max`, this keeps a NaN.
    values.into_iter().map(f64::abs).max_by(f64::total_cmp).unwrap_or(0.0)
}

impl Assembled {
    pub fn is_singular(&self) -> bool {
        self.singular
    }

    pub fn mean(&self, values: &[f64]) -> f64 {
        let sum: f64 = values.iter().zip(&self.volumes).map(|(value, volume)| value * volume).sum();
        sum / self.volumes.iter().sum::<f64>()
    }

    /// The size of the right-hand side before its mean was removed.
    pub fn scale(&self) -> f64 {
        largest(self.rhs.iter().copied()) + self.defect.abs() + f64::MIN_POSITIVE
    }

    /// The largest entry of `rhs − A u`, relative to the right-hand side.
    pub fn residual(&self, u: &[f64]) -> f64 {
        let residuals = self.rows.iter().zip(&self.rhs);
        largest(residuals.map(|(row, rhs)| rhs - row.iter().map(|&(q, a)| a * u[q]).sum::<f64>()))
            / self.scale()
    }

    /// Dense elimination with partial pivoting. A singular system gets the zero-mean solution.
    pub fn solve(&self) -> Vec<f64> {
        let n = self.rhs.len();
        let mut a = vec![vec![0.0; n + 1]; n];
        for (p, dense) in a.iter_mut().enumerate() {
            self.rows[p].iter().for_each(|&(q, value)| dense[q] += value);
            dense[n] = self.rhs[p];
        }
        if self.singular {
            a[n - 1] = [&self.volumes[..], &[0.0]].concat();
        }
        for k in 0..n {
            let best = (k..n).max_by(|&p, &q| a[p][k].abs().total_cmp(&a[q][k].abs())).unwrap();
            a.swap(k, best);
            let (pivot, below) = a[k..].split_first_mut().unwrap();
            for row in below.iter_mut().filter(|row| row[k] != 0.0) {
                let factor = row[k] / pivot[k];
                row[k..].iter_mut().zip(&pivot[k..]).for_each(|(x, y)| *x -= factor * y);
            }
        }
        let mut u = vec![0.0; n];
        for k in (0..n).rev() {
            u[k] = (a[k][n] - (k + 1..n).map(|q| a[k][q] * u[q]).sum::<f64>()) / a[k][k];
        }
        u
    }
}
