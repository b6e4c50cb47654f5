//! The order of elimination.

use faer::perm::PermRef;

use super::dissection::dissect;
use super::graph::Graph;
use crate::error::Result;
use crate::room;

/// Dissection takes about as long as this many multiplications for each entry of the matrix.
const COST_OF_DISSECTION: f64 = 4000.0;

/// What the caller asks for.
#[derive(Clone, Debug)]
pub enum Ordering {
    /// Minimum degree, unless dissection is worth a try and leaves less work.
    Auto,
    MinimumDegree,
    Dissection,
    Natural,
    Given(Vec<usize>),
}

pub struct Order {
    /// The unknown of each step, and the step of each unknown.
    pub forward: Vec<usize>,
    pub inverse: Vec<usize>,
    pub name: &'static str,
}

impl Order {
    pub fn new(forward: Vec<usize>, name: &'static str) -> Result<Self> {
        let mut inverse = room::zeros(forward.len())?;
        forward.iter().enumerate().for_each(|(step, &unknown)| inverse[unknown] = step);
        Ok(Self { forward, inverse, name })
    }

    pub fn as_ref(&self) -> PermRef<'_, usize> {
        PermRef::new_checked(&self.forward, &self.inverse, self.forward.len())
    }
}

/// What a factorisation offers towards the choice of its order. Work counts multiplications.
pub trait Candidates {
    type Analysis;

    fn size(&self) -> [usize; 2];

    /// A minimum-degree order, and its work.
    fn by_degree(&self) -> Result<(Vec<usize>, f64)>;

    /// The graph whose separators keep the factors sparse.
    fn graph(&self) -> Result<Graph>;

    fn analyse(&self, order: &Order) -> Result<(Self::Analysis, f64)>;

    /// The order, its analysis and its work.
    fn choose(&self, wanted: &Ordering, threads: usize) -> Result<(Order, Self::Analysis, f64)> {
        let [rows, entries] = self.size();
        let take = |forward, name| {
            let order = Order::new(forward, name)?;
            self.analyse(&order).map(|(analysis, work)| (order, analysis, work))
        };
        let dissected = || take(dissect(self.graph()?, threads)?, "dissection");
        match wanted {
            Ordering::Given(order) => take(room::collect(order.iter().copied())?, "given"),
            Ordering::Natural => take(room::collect(0..rows)?, "natural"),
            Ordering::Dissection => dissected(),
            Ordering::MinimumDegree => take(self.by_degree()?.0, "amd"),
            Ordering::Auto => {
                let (order, work) = self.by_degree()?;
                let rival = (work > COST_OF_DISSECTION * entries as f64).then(dissected).transpose()?;
                rival.filter(|rival| rival.2 < work).map_or_else(|| take(order, "amd"), Ok)
            }
        }
    }
}
