//! Deciding that an owner is dead. Only proof counts: whatever cannot be learned means "alive".

use super::name::{self, Resident, SEATED, STRANGER};
use crate::area::layout::{Life, Region};
use crate::sync::atomic::Ordering::Acquire;
use crate::sys::{identity, mappings};
use crate::{Error, Result};

/// Judges the owners of one area during one wait.
pub struct Judge {
    region: Region,
    /// Costly to learn, so learned once.
    is_private: Option<bool>,
    /// This process has lost its means to see the file's seats.
    pub is_blind: bool,
    /// The last owner was one whose death this judge would have seen.
    pub is_competent: bool,
}

impl Judge {
    pub fn new(region: Region) -> Judge {
        Judge { region, is_private: None, is_blind: false, is_competent: true }
    }

    /// Whether the thread that `word` names will never store into this area again.
    pub fn is_dead(&mut self, word: u64) -> Result<bool> {
        let (kind, owner) = (name::kind(word), Resident::in_word(word));
        if kind == SEATED
            && let Some(opening) = self.region.opening()
        {
            let life = opening.file().life_of(word);
            self.is_blind = life == Life::Unknown;
            self.is_competent = !self.is_blind;
            return Ok(life == Life::Dead);
        }
        if kind > STRANGER {
            return Err(Error::AreaBadLock);
        }
        let home = self.region.header(name::home_offset(kind)).load(Acquire);
        if home == 0 || (kind != STRANGER && owner.thread() == 0) {
            return Err(Error::AreaBadLock);
        }
        if kind == STRANGER {
            return Ok(false);
        }
        let own = identity::domain().map(name::home_word);
        self.is_competent = own == Some(home);
        Ok(match own {
            Some(own) if own == home => self.has_gone(owner),
            Some(own) => !name::same_boot(own, home),
            None => false,
        })
    }

    /// Whether the thread that `word` names is proved alive, and may be inside a call on this very
    /// area. In private memory the word may be a copy, of which its thread knows nothing.
    pub fn is_alive(&mut self, word: u64) -> Result<bool> {
        let (kind, thread) = (name::kind(word), Resident::in_word(word).thread());
        let (opening, address) = (self.region.opening(), self.region.base().addr().get());
        if kind == SEATED {
            return match opening.map_or(Life::Dead, |it| it.file().life_of(word)) {
                Life::Unknown => Err(Error::AreaFileLost),
                life => Ok(life == Life::Alive),
            };
        }
        let home = || self.region.header(name::home_offset(kind)).load(Acquire);
        Ok(kind < STRANGER
            && identity::domain().map(name::home_word) == Some(home())
            && self.is_dead(word) == Ok(false)
            && (opening.is_some() || mappings::may_be_shared_with(address, thread)))
    }

    /// Judges a resident of the caller's own domain.
    fn has_gone(&mut self, owner: Resident) -> bool {
        let thread = owner.thread();
        identity::is_unused(thread)
            || identity::portrait(thread)
                .is_some_and(|now| now.has_ended || owner.differs_from(now))
            || self.is_copy_out_of_reach(thread)
    }

    /// Whether the word came by `fork` or by copying into memory that its owner cannot reach.
    fn is_copy_out_of_reach(&mut self, thread: u32) -> bool {
        let address = self.region.base().addr().get();
        identity::is_in_other_address_space(thread)
            && *self.is_private.get_or_insert_with(|| mappings::is_private(address))
    }
}
