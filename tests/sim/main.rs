//! Tests that need no privilege: whole runs in virtual time, and the commands that work without
//! network namespaces.

mod aqm;
mod commands;
mod counting;
mod docs;
mod fairness;
mod hostile;
mod papers;
mod reproduction;
mod run;
mod workspace;
mod xcp;
