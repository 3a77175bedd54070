//! Runs at the edges of what a scenario allows, where a figure or a message is most easily wrong.

mod capacity;
mod figures;
mod growth;
mod starvation;
