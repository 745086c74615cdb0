//! Finds data races in the state of a run that a workgroup shares. A driver need not show them.

use std::ops::Range;

/// More than one invocation.
const SEVERAL: usize = usize::MAX;

/// What has been done to a group since a barrier.
#[derive(Clone, Copy, Default)]
struct Accesses {
    barriers: u64,
    reader: Option<usize>,
    writer: Option<usize>,
}

/// It watches whole groups, since WGSL lets a store to one word of a vector write them all.
pub(super) struct Races {
    words: Range<usize>,
    groups: Vec<Accesses>,
    barriers: u64,
}

impl Races {
    pub fn in_words(words: Range<usize>) -> Self {
        Self { groups: vec![Accesses::default(); words.len() / 4], words, barriers: 0 }
    }

    pub fn pass_barrier(&mut self) {
        self.barriers += 1;
    }

    /// Panics if another invocation has written there.
    fn accesses(&mut self, word: usize, invocation: usize) -> Option<&mut Accesses> {
        let group = word.checked_sub(self.words.start)? / 4;
        let found = self.groups.get_mut(group)?;
        if found.barriers != self.barriers {
            *found = Accesses { barriers: self.barriers, ..Accesses::default() };
        }
        assert!(found.writer.is_none_or(|it| it == invocation), "a race after a write to {group}");
        Some(found)
    }

    pub fn read(&mut self, word: usize, invocation: usize) {
        if let Some(Accesses { reader, .. }) = self.accesses(word, invocation) {
            *reader =
                Some(if reader.is_none_or(|it| it == invocation) { invocation } else { SEVERAL });
        }
    }

    pub fn write(&mut self, word: usize, invocation: usize) {
        if let Some(Accesses { reader, writer, .. }) = self.accesses(word, invocation) {
            assert!(reader.is_none_or(|it| it == invocation), "a race after a read");
            *writer = Some(invocation);
        }
    }
}
