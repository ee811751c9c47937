//! Salvaging any file, which must give a sound area.

use crate::fenced::{Fenced, MOST_BYTES};
use crate::input::Input;
use crate::script::Script;
use crate::trust::Trust;
use plimem::area::Survey;
use std::fs::File;
use std::io::Write;
use std::os::fd::FromRawFd;

pub fn salvage(bytes: &[u8], input: &mut Input) {
    // SAFETY: the name ends with a zero, and the descriptor is new.
    let mut file = unsafe { File::from_raw_fd(libc::memfd_create(c"mutant".as_ptr(), 0)) };
    file.write_all(bytes).unwrap();
    let mut survey = Survey::new(&file).unwrap();
    survey.header_fault().unwrap();
    let mut stretches = Vec::new();
    survey.walk(false, |stretch| stretches.push(stretch)).unwrap();
    stretches.into_iter().for_each(|stretch| drop(survey.name_in(stretch)));
    if survey.size() <= MOST_BYTES {
        let (_memory, area) = Fenced::with_area(survey.size(), 0);
        survey.salvage(area).unwrap();
        Script::new(area, survey.size(), Trust::Checked, &[]).run(input);
    }
}
