//! Tests through the public API and the command line. They need a GPU adapter, and never skip.

mod bikes;
mod chain;
mod command_line;
mod deadlock;
mod dice;
mod engines;
mod events;
mod examples;
mod failures;
mod inference;
mod known_answers;
mod leaping;
mod master_equation;
mod measures;
mod moments;
mod observables;
mod pepa;
mod pepa_semantics;
mod pitfalls;
mod queries;
mod random_models;
mod reduction;
mod sbml;
mod structure;
mod sweeps;
mod validation;
