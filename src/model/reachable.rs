//! Which populations can ever have a member.

use super::{Link, PopulationId, PopulationModel, Transition};

/// What makes members once some populations have them.
#[derive(Clone, Copy)]
enum Maker<'m> {
    /// With the number of its needs that are known to be met.
    Transition(&'m Transition, usize),
    Reception(&'m Link),
}

struct Search<'m> {
    model: &'m PopulationModel,
    reached: Vec<bool>,
    is_sent: Vec<bool>,
    /// For each population, the makers that it is the first to hold back.
    waiting: Vec<Vec<Maker<'m>>>,
    ready: Vec<Maker<'m>>,
}

impl PopulationModel {
    /// The populations that may ever have a member, if every rate is positive.
    pub fn reachable(&self) -> Vec<bool> {
        let mut search = Search {
            model: self,
            reached: self.populations.iter().map(|population| population.initial > 0).collect(),
            is_sent: vec![false; self.audiences.len()],
            waiting: vec![Vec::new(); self.populations.len()],
            ready: Vec::new(),
        };
        self.events.iter().flat_map(|event| &event.assignments).for_each(|set| search.reach(set.0));
        for transition in &self.transitions {
            search.ready.push(Maker::Transition(transition, 0));
            while let Some(maker) = search.ready.pop() {
                search.attempt(maker);
            }
        }
        search.reached
    }
}

impl<'m> Search<'m> {
    fn reach(&mut self, id: PopulationId) {
        if !std::mem::replace(&mut self.reached[id as usize], true) {
            self.ready.extend(std::mem::take(&mut self.waiting[id as usize]));
        }
    }

    fn attempt(&mut self, maker: Maker<'m>) {
        match maker {
            Maker::Transition(transition, met) => {
                let needs = &transition.needs;
                match (met..needs.len()).find(|&at| !self.reached[needs[at].0 as usize]) {
                    Some(at) => {
                        self.waiting[needs[at].0 as usize].push(Maker::Transition(transition, at));
                    }
                    None => self.fire(transition),
                }
            }
            Maker::Reception(link) => match link.from.zip(link.to) {
                Some((from, to)) if self.reached[from as usize] => self.reach(to),
                Some((from, _)) => self.waiting[from as usize].push(maker),
                None => link
                    .to
                    .filter(|_| link.amount().is_some())
                    .into_iter()
                    .for_each(|to| self.reach(to)),
            },
        }
    }

    fn fire(&mut self, transition: &Transition) {
        transition.update.iter().filter(|change| change.1 > 0).for_each(|made| self.reach(made.0));
        if let Some(audience) = transition.effect.audience()
            && !std::mem::replace(&mut self.is_sent[audience as usize], true)
        {
            let links = &self.model.audiences[audience as usize].links;
            self.ready.extend(links.iter().map(Maker::Reception));
        }
    }
}
