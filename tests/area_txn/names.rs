//! Thousands of names against a model.

use crate::area_support::{Choices, Fenced};
use crate::world::*;
use plimem::Error;
use std::collections::BTreeMap;

#[test]
fn thousands_of_names_follow_their_model() {
    let (choices, mut memory) = (&mut Choices::new(1), Fenced::new(2 << 20));
    let area = area_in(&mut memory, 0);
    let mut model = BTreeMap::new();
    for turn in 1..=30_000 {
        let number = choices.below(6000);
        let (name, bytes) = (format!("{number:->0$}", number % 256), choices.size(8));
        assert_eq!(area.find_named(&name), Ok(model.get(&name).copied()));
        match (choices.below(3), model.get(&name).copied()) {
            (0, None) => assert_eq!(area.remove_named(&name), Err(Error::NameNotFound)),
            (0, Some(_)) => {
                area.remove_named(&name).unwrap();
                model.remove(&name);
            }
            (_, Some((block, made))) => {
                assert_eq!(area.named_slice(&name, made), Ok((block, false)));
                assert_eq!(area.named_slice::<u8>(&name, made + 1), Err(Error::NameHasOtherSize));
            }
            (_, None) => {
                let (block, is_new) = area.named_slice::<u8>(&name, bytes).unwrap();
                let mut found = vec![1; bytes];
                area.read_slice(block, 0, &mut found).unwrap();
                assert!(is_new && found == vec![0; bytes]);
                area.write_slice(block, 0, &vec![0xFF; bytes]).unwrap();
                model.insert(name, (block, bytes));
            }
        }
        if turn % 5000 == 0 {
            assert!(area.names().unwrap().iter().eq(model.keys()) && model.len() > 2000);
            assert_eq!(area.check().unwrap().live_blocks, model.len());
        }
    }
    let mut other = Fenced::new(2 << 20);
    let copy = area_in(&mut other, 0);
    copy.assign(area).unwrap();
    assert!(model.iter().all(|(name, &found)| copy.find_named(name) == Ok(Some(found))));
    take_apart(area);
    copy.empty().unwrap();
    assert_eq!(copy.names(), Ok(vec![]));
}

#[test]
fn a_name_has_no_zero_byte() {
    let mut memory = Fenced::new(4096);
    assert_eq!(area_in(&mut memory, 0).named::<u8>("a\0b"), Err(Error::BadName));
}
