//! The strongly connected parts of a graph.

use super::sparse::Sparse;

const NONE: u32 = u32::MAX;

/// Each state's class of states that reach each other, by Tarjan's algorithm. A class leads only to
/// classes with lower numbers.
pub(super) fn classes(rates: &Sparse) -> Vec<u32> {
    let count = rates.len();
    let (mut class, mut found, mut low) = (vec![NONE; count], vec![NONE; count], vec![0; count]);
    let (mut open, mut path, mut classes, mut visits) = (Vec::new(), Vec::new(), 0, 0);
    for root in 0..count {
        path.extend((found[root] == NONE).then(|| (root, rates.span(root))));
        while let Some((state, rest)) = path.last_mut() {
            let state = *state;
            if found[state] == NONE {
                (found[state], low[state], visits) = (visits, visits, visits + 1);
                open.push(state);
            }
            match rest.next().map(|at| rates.columns[at] as usize) {
                Some(next) if found[next] == NONE => path.push((next, rates.span(next))),
                Some(next) if class[next] == NONE => low[state] = low[state].min(found[next]),
                Some(_) => {}
                None => {
                    path.pop();
                    if low[state] == found[state] {
                        while let Some(member) =
                            open.pop_if(|member| found[*member] >= found[state])
                        {
                            class[member] = classes;
                        }
                        classes += 1;
                    } else if let Some(&(parent, _)) = path.last() {
                        low[parent] = low[parent].min(low[state]);
                    }
                }
            }
        }
    }
    class
}
