//! The strongly connected components of a directed graph, by Tarjan's depth-first search.
//!
//! They are the communicating classes of a chain, and the irreducible blocks of a matrix.

/// The components of the graph on `0..nodes`, each in increasing order.
///
/// Every edge stays within its component or leads to an earlier one.
pub(crate) fn components<Edges: Iterator<Item = usize>>(
    nodes: usize,
    successors: impl Fn(usize) -> Edges,
) -> Vec<Vec<usize>> {
    let mut marks = vec![Mark::Unseen; nodes];
    let mut components = Vec::new();

    // The nodes that have been reached, but belong to no component yet.
    let mut open = Vec::new();
    // The search keeps its own stack, since a long chain would overflow the thread's.
    let mut path = Vec::new();

    for root in 0..nodes {
        let mut entering = Some(root).filter(|&root| marks[root] == Mark::Unseen);
        loop {
            if let Some(node) = entering.take() {
                let position = open.len();
                marks[node] = Mark::Open { position };
                open.push(node);
                path.push(Visit {
                    position,
                    earliest: position,
                    edges: successors(node),
                });
            }
            let Some(visit) = path.last_mut() else { break };

            // Follow the next edge, if there is one.
            if let Some(next) = visit.edges.next() {
                match marks[next] {
                    Mark::Unseen => entering = Some(next),
                    Mark::Open { position } => visit.earliest = visit.earliest.min(position),
                    Mark::Assigned => {}
                }
                continue;
            }

            // A node that reaches no earlier open node is the first of its component.
            let earliest = visit.earliest;
            if earliest == visit.position {
                let mut members = open.split_off(earliest);
                members.sort_unstable();
                for &member in &members {
                    marks[member] = Mark::Assigned;
                }
                components.push(members);
            }

            // Go back to the parent, which reaches all that its child does.
            path.pop();
            if let Some(parent) = path.last_mut() {
                parent.earliest = parent.earliest.min(earliest);
            }
        }
    }
    components
}

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Unseen,
    Open { position: usize },
    Assigned,
}

/// A node on the path of the search.
struct Visit<Edges> {
    /// Its place among the open nodes.
    position: usize,
    /// The first place among the open nodes that it is known to reach.
    earliest: usize,
    /// The edges that are yet to be followed.
    edges: Edges,
}
