//! Placing a graph's nodes in a plane, so that their distances follow the hops between them.
//!
//! The method is that of Zheng, Pawar and Goodman, "Graph Drawing by Stochastic Gradient Descent":
//! again and again, a node moves towards its right distance from another, by ever smaller steps. In
//! a large graph only a sample of the nodes, the pivots, serve as that other. Leaves, such as hosts,
//! take no part, and are then fanned out around their neighbours.
//!
//! The places depend on the graph alone, so two runs on one network can be compared by eye.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use rand::RngExt;
use rand::seq::SliceRandom;
use typed_index_collections::TiVec;

use crate::ids::NodeId;
use crate::random::{Random, Seed};
use crate::report::chart::Point;

/// About the most distances that are kept, which bounds the time of a large graph.
const MOST_DISTANCES: usize = 300_000;
const FEWEST_PIVOTS: usize = 16;
/// How often each distance is visited.
const ROUNDS: i32 = 25;
/// The part of its error by which a distance of one hop is corrected in the last round.
const LAST_STEP: f64 = 0.05;

/// A node with more leaves than this keeps them close, to stay clear of its neighbours' leaves.
const FEW_LEAVES: usize = 3;
// These are distances from a leaf to its neighbour, where a link between other nodes is about 1.
const FAR_LEAF: f64 = 0.65;
const NEAR_LEAF: f64 = 0.36;
/// A fan of leaves takes this part of the widest angle between its node's other links.
const FAN_SHARE: f64 = 0.8;

/// The neighbours of each node, each listed once.
pub type Neighbours = TiVec<NodeId, Vec<NodeId>>;

/// Whether `node` has just one neighbour, and that neighbour has others.
pub fn is_leaf(neighbours: &Neighbours, node: NodeId) -> bool {
    matches!(neighbours[node][..], [only] if neighbours[only].len() > 1)
}

/// Returns a place for each node, in units of about one link. The picture is wider than it is high.
pub fn place(neighbours: &Neighbours) -> TiVec<NodeId, Point> {
    let mut random = Seed(1).generator();
    let mut core = Core::of(neighbours);
    core.join_parts();
    let mut places = TiVec::new();
    for _ in neighbours {
        places.push(Point {
            x: random.random(),
            y: random.random(),
        });
    }
    let distances = core.distances(&mut random);
    descend(&mut places, distances, &mut random);
    for &node in &core.nodes {
        fan_out_leaves(node, neighbours, &mut places);
    }
    turn_to_lie_flat(&mut places.raw);
    places
}

/// How far `node` should be from `anchor`.
struct Distance {
    node: NodeId,
    anchor: NodeId,
    hops: f64,
    /// How much it matters. Short distances matter most.
    weight: f64,
}

/// A graph without its leaves.
struct Core {
    nodes: Vec<NodeId>,
    neighbours: Neighbours,
}

/// A node that a search has found.
#[derive(Clone, Copy)]
struct Reached {
    node: NodeId,
    hops: u32,
}

impl Core {
    fn of(whole: &Neighbours) -> Self {
        let mut neighbours = whole.clone();
        for list in &mut neighbours {
            list.retain(|&node| !is_leaf(whole, node));
        }
        let nodes = whole.keys().filter(|&node| !is_leaf(whole, node)).collect();
        Self { nodes, neighbours }
    }

    /// Lists the nodes that `root` reaches, nearest first, and marks them in `is_seen`.
    fn search(&self, root: NodeId, is_seen: &mut TiVec<NodeId, bool>) -> Vec<Reached> {
        let mut reached = Vec::new();
        let mut queue = VecDeque::from([Reached {
            node: root,
            hops: 0,
        }]);
        is_seen[root] = true;
        while let Some(current) = queue.pop_front() {
            for &node in &self.neighbours[current.node] {
                if !is_seen[node] {
                    is_seen[node] = true;
                    let hops = current.hops + 1;
                    queue.push_back(Reached { node, hops });
                }
            }
            reached.push(current);
        }
        reached
    }

    fn nothing_seen(&self) -> TiVec<NodeId, bool> {
        vec![false; self.neighbours.len()].into()
    }

    /// Ties parts that are not connected to the rim of the first, by links that are never drawn.
    fn join_parts(&mut self) {
        let mut is_seen = self.nothing_seen();
        let mut rims = Vec::new();
        for &node in &self.nodes {
            if !is_seen[node] {
                let part = self.search(node, &mut is_seen);
                rims.extend(part.last().map(|farthest| farthest.node));
            }
        }
        let Some((&first, others)) = rims.split_first() else {
            return;
        };
        for &other in others {
            self.neighbours[first].push(other);
            self.neighbours[other].push(first);
        }
    }

    /// Lists each node's distances from its neighbours and from the pivots.
    fn distances(&self, random: &mut Random) -> Vec<Distance> {
        let mut pivots = self.nodes.clone();
        pivots.shuffle(random);
        pivots.truncate((MOST_DISTANCES / self.nodes.len().max(1)).max(FEWEST_PIVOTS));
        let nodes_per_pivot = self.nodes.len() as f64 / pivots.len() as f64;

        let mut distances = Vec::new();
        for &node in &self.nodes {
            for &anchor in &self.neighbours[node] {
                distances.push(Distance {
                    node,
                    anchor,
                    hops: 1.0,
                    weight: 1.0,
                });
            }
        }
        for anchor in pivots {
            for Reached { node, hops } in self.search(anchor, &mut self.nothing_seen()) {
                if hops <= 1 {
                    continue;
                }
                // Seen from afar, a pivot stands for all the nodes around it.
                let hops = f64::from(hops);
                let weight = nodes_per_pivot.min(hops) / (hops * hops);
                distances.push(Distance {
                    node,
                    anchor,
                    hops,
                    weight,
                });
            }
        }
        distances
    }
}

/// Moves the nodes until their distances are about right. The first round corrects every distance
/// fully, and the steps then shrink exponentially.
fn descend(places: &mut TiVec<NodeId, Point>, mut distances: Vec<Distance>, random: &mut Random) {
    let weights = distances.iter().map(|distance| distance.weight);
    let first_step = 1.0 / weights.fold(1.0, f64::min);
    let shrinking = (LAST_STEP / first_step).powf(1.0 / f64::from(ROUNDS - 1));
    for round in 0..ROUNDS {
        let step = first_step * shrinking.powi(round);
        distances.shuffle(random);
        for distance in &distances {
            let anchor = places[distance.anchor];
            let place = &mut places[distance.node];
            let across = place.x - anchor.x;
            let down = place.y - anchor.y;
            let length = (across * across + down * down).sqrt().max(f64::EPSILON);
            // The node goes half of the way, and leaves the other half to its anchor.
            let share = (distance.weight * step).min(1.0) / 2.0;
            let stretch = share * (distance.hops - length) / length;
            place.x += stretch * across;
            place.y += stretch * down;
        }
    }
}

/// Puts the leaves of `node` on an arc around it, in the widest gap between its other links.
fn fan_out_leaves(node: NodeId, neighbours: &Neighbours, places: &mut TiVec<NodeId, Point>) {
    let centre = places[node];
    let mut leaves = Vec::new();
    let mut taken_angles = Vec::new();
    for &other in &neighbours[node] {
        if is_leaf(neighbours, other) {
            leaves.push(other);
        } else {
            taken_angles.push((places[other].y - centre.y).atan2(places[other].x - centre.x));
        }
    }
    let fan = Arc::for_fan(taken_angles);
    let radius = if leaves.len() <= FEW_LEAVES {
        FAR_LEAF
    } else {
        NEAR_LEAF
    };
    for (index, &leaf) in leaves.iter().enumerate() {
        let part = (index as f64 + 0.5) / leaves.len() as f64;
        let angle = fan.middle + (part - 0.5) * fan.width;
        places[leaf] = Point {
            x: centre.x + radius * angle.cos(),
            y: centre.y + radius * angle.sin(),
        };
    }
}

/// A range of angles, in radians.
struct Arc {
    middle: f64,
    width: f64,
}

impl Arc {
    /// The arc for the leaves of a node whose other links leave at `taken_angles`.
    fn for_fan(mut taken_angles: Vec<f64>) -> Self {
        taken_angles.sort_by(f64::total_cmp);
        let Some(&first) = taken_angles.first() else {
            return Self {
                middle: 0.0,
                width: TAU,
            };
        };
        taken_angles.push(first + TAU);
        let mut widest = Self {
            middle: first,
            width: 0.0,
        };
        for [start, end] in taken_angles.array_windows() {
            let width = FAN_SHARE * (end - start);
            if width > widest.width {
                let middle = (start + end) / 2.0;
                widest = Self { middle, width };
            }
        }
        widest
    }
}

/// Turns the picture so that its principal axis, along which it spreads most, is level.
fn turn_to_lie_flat(places: &mut [Point]) {
    let count = places.len() as f64;
    let mean_x = places.iter().map(|place| place.x).sum::<f64>() / count;
    let mean_y = places.iter().map(|place| place.y).sum::<f64>() / count;
    let mut covariance = 0.0;
    let mut excess_variance_of_x = 0.0;
    for place in places.iter_mut() {
        place.x -= mean_x;
        place.y -= mean_y;
        covariance += place.x * place.y;
        excess_variance_of_x += place.x * place.x - place.y * place.y;
    }
    let tilt = (2.0 * covariance).atan2(excess_variance_of_x) / 2.0;
    for place in places {
        *place = Point {
            x: place.x * tilt.cos() + place.y * tilt.sin(),
            y: place.y * tilt.cos() - place.x * tilt.sin(),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn places_of(node_count: usize, links: &[[usize; 2]]) -> Vec<Point> {
        let mut neighbours = vec![Vec::new(); node_count];
        for &[first, second] in links {
            neighbours[first].push(NodeId::from(second));
            neighbours[second].push(NodeId::from(first));
        }
        place(&neighbours.into()).raw
    }

    fn gap(first: Point, second: Point) -> f64 {
        (first.x - second.x).hypot(first.y - second.y)
    }

    #[test]
    fn a_ring_comes_out_round() {
        let links: Vec<_> = (0..12).map(|node| [node, (node + 1) % 12]).collect();
        let places = places_of(12, &links);
        let centre = Point { x: 0.0, y: 0.0 };
        let radius = gap(places[0], centre);
        assert!((2.0..3.0).contains(&radius), "{radius}");
        for &place in &places {
            assert!((gap(place, centre) / radius - 1.0).abs() < 0.05);
        }
    }

    #[test]
    fn leaves_and_separate_parts_keep_clear_of_each_other() {
        let star = [[0, 1], [0, 2], [0, 3], [0, 4], [0, 5]];
        let pair_and_triangle = [[6, 7], [8, 9], [9, 10], [10, 8]];
        let places = places_of(11, &[&star[..], &pair_and_triangle].concat());
        for (index, &place) in places.iter().enumerate() {
            for &other in &places[..index] {
                assert!(gap(place, other) > 0.3);
            }
        }
    }
}
