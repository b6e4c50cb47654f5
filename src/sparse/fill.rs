//! The pattern of ILU(k).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::backend::sparse::{Pattern, Side};
use crate::error::Result;
use crate::room;

const ABSENT: u32 = u32::MAX;

/// An entry of the matrix has level 0. Eliminating (i, k) with (k, j) makes one whose level is
/// the sum of theirs plus one. Those up to `most` are kept.
pub fn filled(matrix: &Pattern, most: u32) -> Result<Pattern> {
    let mut pattern = Pattern::with_room(matrix.rows(), matrix.columns.len())?;
    let (mut levels, mut level_of) = (Vec::<u32>::new(), room::filled(ABSENT, matrix.rows())?);
    let (mut row, mut pending) = (Vec::new(), BinaryHeap::new());
    for i in 0..matrix.rows() {
        row.clear();
        row.extend(matrix.row(i, Side::Whole));
        row.iter().for_each(|&j| level_of[j as usize] = 0);
        pending.extend(matrix.row(i, Side::Lower).iter().map(|&k| Reverse(k as usize)));
        while let Some(Reverse(k)) = pending.pop() {
            let first = level_of[k];
            for entry in pattern.span(k, Side::Upper).take_while(|_| first < most) {
                let (j, level) = (pattern.columns[entry] as usize, first.saturating_add(levels[entry] + 1));
                if level <= most && level_of[j] == ABSENT {
                    row.push(j as u32);
                    pending.extend((j < i).then_some(Reverse(j)));
                }
                if level <= most {
                    level_of[j] = level_of[j].min(level);
                }
            }
        }
        row.sort_unstable();
        pattern.push(&row)?;
        room::reserve(&mut levels, row.len())?;
        levels.extend(row.iter().map(|&j| std::mem::replace(&mut level_of[j as usize], ABSENT)));
    }
    Ok(pattern)
}
