//! What a trace would cost with the functions at given addresses.

use super::trace::{OUTSIDE, Trace};
use std::collections::BTreeSet;
use std::ops::Range;

/// A layout, reduced to pages. They are numbered from 0, leaving out those with no function.
pub struct Paging {
    page: u64,
    /// For each function of the traced program, its address in the layout and its pages.
    functions: Vec<(u64, Range<u32>)>,
    pub pages: usize,
}

impl Paging {
    /// `extents` has each function's addresses, or an empty range if the layout lacks it. `all`
    /// has those of every function in the layout.
    pub fn new(extents: &[Range<u64>], all: &[Range<u64>], page: u64) -> Paging {
        let pages_of = |it: &Range<u64>| it.start / page..it.end.div_ceil(page);
        let numbers: BTreeSet<u64> = all.iter().flat_map(pages_of).collect();
        let numbers = Vec::from_iter(numbers);
        let index = |number| numbers.partition_point(|&it| it < number) as u32;
        let functions = extents.iter().map(|extent| {
            let pages = pages_of(extent);
            (extent.start, index(pages.start)..index(pages.end))
        });
        Paging { page, functions: functions.collect(), pages: numbers.len() }
    }

    /// An entry touches the page of the call, and then each page of the function.
    fn for_each_touch(&self, trace: &Trace, mut touch: impl FnMut(usize)) {
        for entry in &trace.entries {
            if entry.caller != OUTSIDE {
                let (start, pages) = &self.functions[entry.caller as usize];
                let skipped = (start % self.page + u64::from(entry.call_offset)) / self.page;
                let page = pages.clone().nth(skipped as usize).or(pages.clone().next_back());
                page.into_iter().for_each(|it| touch(it as usize));
            }
            if entry.function != OUTSIDE {
                self.functions[entry.function as usize].1.clone().for_each(|it| touch(it as usize));
            }
        }
    }

    /// How often each page is touched.
    pub fn touches(&self, trace: &Trace) -> Vec<u64> {
        let mut counts = vec![0; self.pages];
        self.for_each_touch(trace, |page| counts[page] += 1);
        counts
    }

    /// The faults, first touches included, if the least recently used of `frames` pages makes way.
    pub fn faults(&self, trace: &Trace, frames: usize) -> u64 {
        // A ring of the resident pages, through a head at index `pages`. The others link to themselves.
        let head = self.pages;
        let (mut older, mut newer): (Vec<_>, Vec<_>) = (0..=head).map(|it| (it, it)).unzip();
        let mut faults = 0;
        self.for_each_touch(trace, |page| {
            let is_fault = older[page] == page;
            let leaver = if is_fault && faults >= frames { newer[head] } else { page };
            faults += usize::from(is_fault);
            let (before, after) = (older[leaver], newer[leaver]);
            (newer[before], older[after]) = (after, before);
            (older[leaver], newer[leaver]) = (leaver, leaver);
            let newest = older[head];
            (older[page], newer[page]) = (newest, head);
            (newer[newest], older[head]) = (page, page);
        });
        faults as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::place::trace::Entry;

    fn trace(entries: impl IntoIterator<Item = (u32, u32, u32)>) -> Trace {
        let entry =
            |(function, caller, call_offset)| Entry { task: 0, function, caller, call_offset };
        Trace { name: String::new(), entries: entries.into_iter().map(entry).collect() }
    }

    #[test]
    fn the_least_recently_used_page_makes_way() {
        let extents = [0, 1, 2, 3, 900].map(|page| page * 10..page * 10 + 10);
        let paging = Paging::new(&extents, &extents, 10);
        let trace = trace([0, 1, 2, 3, 0, 1, 4, 0, 1, 2, 3, 4].map(|it| (it, OUTSIDE, 0)));
        assert_eq!([1, 2, 3, 4, 5, 6].map(|it| paging.faults(&trace, it)), [12, 12, 10, 8, 5, 5]);
    }

    #[test]
    fn an_entry_touches_the_call_and_the_whole_function() {
        let extents = [5..35, 38..42, 0..0];
        let touches = Paging::new(&extents, &extents, 10).touches(&trace([(1, 0, 6), (2, 2, 0)]));
        assert_eq!(touches, [0, 1, 0, 1, 1]);
    }
}
