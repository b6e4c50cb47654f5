//! Small sets of vertices that cut a graph into two sides of about one size.
//!
//! A front of a breadth-first search is the best cut of a regular mesh, and the cut of a coarser
//! graph that of an irregular one. Each level tries both, improves them, and keeps the better.

use std::collections::BinaryHeap;

use super::graph::{Graph, NONE};

/// The sides are 0 and 1.
pub const BETWEEN: u8 = 2;
/// Coarsening stops here.
const COARSEST: usize = 60;
/// The share of the weight that one side may grow to.
pub const LARGEST_SIDE: f64 = 0.7;
/// The moves that a pass makes past its best cut, in search of a better one.
const PATIENCE: usize = 200;
const MOST_PASSES: usize = 16;

pub struct Cut {
    pub sides: Vec<u8>,
    /// Of both sides and the separator.
    pub weights: [u64; 3],
}

impl Cut {
    fn new(graph: &Graph, sides: Vec<u8>) -> Self {
        let mut weights = [0; 3];
        sides
            .iter()
            .zip(&graph.weights)
            .for_each(|(&side, &weight)| weights[side as usize] += u64::from(weight));
        Self { sides, weights }
    }

    /// The separator's weight against that of the pairs of vertices that it keeps apart.
    fn cost([left, right, between]: [u64; 3]) -> f64 {
        (between as f64 + 0.5) / ((left * right) as f64 + 0.5)
    }

    fn set(&mut self, graph: &Graph, vertex: u32, side: u8) -> (u32, u8) {
        let (old, weight) =
            (std::mem::replace(&mut self.sides[vertex as usize], side), graph.weights[vertex as usize]);
        self.weights[old as usize] -= u64::from(weight);
        self.weights[side as usize] += u64::from(weight);
        (vertex, old)
    }

    /// Fiduccia-Mattheyses passes. A vertex leaves the separator for one side, and pulls in its neighbours from the other.
    fn improved(mut self, graph: &Graph) -> Self {
        let limit = (LARGEST_SIDE * self.weights.iter().sum::<u64>() as f64) as u64;
        let mut between =
            Vec::from_iter((0..graph.len() as u32).filter(|&v| self.sides[v as usize] == BETWEEN));
        let (mut gains, mut heap, mut undo) = (vec![0_i32; graph.len()], BinaryHeap::new(), Vec::new());
        let (mut to, mut idle) = (u8::from(self.weights[1] < self.weights[0]), 0);
        let weight = |vertex: u32| graph.weights[vertex as usize] as i32;
        for _ in 0..MOST_PASSES {
            let gain = |sides: &[u8], vertex: u32| {
                let pulled =
                    graph.neighbours(vertex).iter().filter(|&&other| sides[other as usize] == 1 - to);
                weight(vertex) - pulled.map(|&other| weight(other)).sum::<i32>()
            };
            between.iter().for_each(|&vertex| gains[vertex as usize] = gain(&self.sides, vertex));
            heap.clear();
            heap.extend(between.iter().map(|&vertex| (gains[vertex as usize], 0, vertex)));
            let (mut best, mut kept, mut moves, mut last_gain) = (Self::cost(self.weights), 0, 0_u32, 0);
            while let Some((promised, _, vertex)) = heap.pop() {
                if self.sides[vertex as usize] != BETWEEN || promised != gains[vertex as usize] {
                    continue;
                }
                let patience = PATIENCE.min(2 * between.len()) as u32;
                if self.weights[to as usize] + weight(vertex) as u64 > limit || moves - last_gain > patience {
                    break;
                }
                moves += 1;
                undo.push(self.set(graph, vertex, to));
                for &pulled in graph.neighbours(vertex) {
                    if self.sides[pulled as usize] != 1 - to {
                        continue;
                    }
                    undo.push(self.set(graph, pulled, BETWEEN));
                    gains[pulled as usize] = gain(&self.sides, pulled);
                    heap.push((gains[pulled as usize], moves, pulled));
                    for &other in graph
                        .neighbours(pulled)
                        .iter()
                        .filter(|&&other| self.sides[other as usize] == BETWEEN)
                    {
                        gains[other as usize] += weight(pulled);
                        heap.push((gains[other as usize], moves, other));
                    }
                }
                if Self::cost(self.weights) < best {
                    (best, kept, last_gain) = (Self::cost(self.weights), undo.len(), moves);
                }
            }
            undo.drain(kept..).rev().for_each(|(vertex, side)| _ = self.set(graph, vertex, side));
            between.extend(undo.drain(..).filter(|&(_, side)| side != BETWEEN).map(|(vertex, _)| vertex));
            between.retain(|&vertex| self.sides[vertex as usize] == BETWEEN);
            (to, idle) = (1 - to, if kept == 0 { idle + 1 } else { 0 });
            if idle == 2 {
                break;
            }
        }
        self
    }

    /// The best front of a search from a root, and the vertex that the search reaches last.
    fn along_front(graph: &Graph, root: u32) -> (Self, u32) {
        let (mut distances, mut found) = (vec![NONE; graph.len()], Vec::with_capacity(graph.len()));
        graph.search(root, &mut distances, &mut found);
        let last = found[found.len() - 1];
        let mut fronts = vec![0; distances[last as usize] as usize + 1];
        distances
            .iter()
            .zip(&graph.weights)
            .for_each(|(&distance, &weight)| fronts[distance as usize] += u64::from(weight));
        let (total, mut before) = (fronts.iter().sum::<u64>(), 0);
        let costs = fronts.iter().map(|&front| {
            before += front;
            let is_even = (before - front).max(total - before) as f64 <= LARGEST_SIDE * total as f64;
            if is_even { Self::cost([before - front, total - before, front]) } else { f64::INFINITY }
        });
        let best = (0..).zip(costs).min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(front, _)| front);
        let side = |&distance: &u32| if distance == best { BETWEEN } else { u8::from(distance > best) };
        (Self::new(graph, distances.iter().map(side).collect()), last)
    }

    /// A cut of a connected graph. `remote` is a vertex far from some other.
    pub fn of(graph: &Graph, mut remote: u32, coarsens: bool) -> Self {
        let mut cuts = Vec::new();
        for _ in 0..if graph.len() <= COARSEST { 3 } else { 1 } {
            let cut;
            (cut, remote) = Self::along_front(graph, remote);
            cuts.push(cut);
        }
        if coarsens && graph.len() > COARSEST {
            let total = cuts[0].weights.iter().sum::<u64>();
            let (coarse, coarse_of) = graph.coarsened((2 * total / COARSEST as u64) as u32);
            if coarse.len() < graph.len() * 9 / 10 {
                let Self { sides, weights } = Self::of(&coarse, coarse_of[remote as usize], true);
                cuts.push(Self {
                    sides: coarse_of.iter().map(|&coarse| sides[coarse as usize]).collect(),
                    weights,
                });
            }
        }
        let improved = cuts.into_iter().map(|cut| cut.improved(graph));
        improved
            .min_by(|a, b| Self::cost(a.weights).total_cmp(&Self::cost(b.weights)))
            .expect("there is a front")
    }
}
