//! The right to use an area: its lock, or nothing at all if it is private or opened read-only.

use super::plan::Plan;
use super::reader::{self, Rigour};
use super::{durable, lane_step, shutting};
use crate::area::layout::{Lane, Region, Store, View};
use crate::area::lock::word::SHUT;
use crate::area::lock::{Door, Held, Vigil};
use crate::sys::checker;
use crate::{Error, Result};

#[derive(Clone, Copy)]
pub enum Access {
    Locked(Held),
    Private(Region),
    Reader(Region),
}

impl Access {
    #[inline]
    pub fn to(region: Region) -> Result<Access> {
        Held::try_acquire(region)
            .map_or_else(|| Access::slowly_to(region), |held| Ok(Access::Locked(held)))
    }

    /// [`Access::to`], once [`Held::try_acquire`] has failed.
    pub fn slowly_to(region: Region) -> Result<Access> {
        match region.is_private() {
            _ if region.is_read_only() => Ok(Access::Reader(region)),
            true => Ok(Access::Private(region)),
            false => checker::unobserved(|| Held::acquire_slowly(region)).map(Access::Locked),
        }
    }

    #[inline(always)]
    pub fn view(self) -> Result<View> {
        match self {
            Access::Locked(held) => held.view(),
            Access::Private(region) | Access::Reader(region) => View::of(region),
        }
    }

    /// Whether each commit waits for a disk, so that merging a subpool later would take minutes.
    pub fn is_durable(self) -> bool {
        match self {
            Access::Locked(held) => durable::file_of(held).is_some(),
            _ => false,
        }
    }

    /// As [`Held::change`].
    #[inline]
    pub fn change(self, stores: &[Store]) -> Result<()> {
        match self {
            Access::Locked(held) => held.change(stores),
            _ => self.prepare(stores),
        }
    }

    /// Makes what `plan` holds as one change, and starts it afresh.
    pub fn commit(self, plan: &mut Plan) -> Result<()> {
        self.change(plan.stores())?;
        plan.clear();
        self.view().map(|view| plan.view = view)
    }

    /// As [`Held::prepare`].
    pub fn prepare(self, stores: &[Store]) -> Result<()> {
        match self {
            Access::Locked(held) => held.prepare(stores),
            Access::Private(region) => {
                // SAFETY: every store is made by a view of the area.
                unsafe { region.make(stores) };
                Ok(())
            }
            Access::Reader(_) => {
                if stores.is_empty() {
                    Ok(())
                } else {
                    Err(Error::AreaReadOnly)
                }
            }
        }
    }

    /// [`Access::prepare`] for any number of words, each an offset and a value.
    #[inline]
    pub fn prepare_all(
        self,
        view: &View,
        mut words: impl Iterator<Item = (usize, u64)>,
    ) -> Result<()> {
        let Some(mut word) = words.next() else { return Ok(()) };
        let mut stores = [Store::default(); 32];
        loop {
            for index in 0..stores.len() {
                stores[index] = view.store(word.0, word.1)?;
                let Some(next) = words.next() else { return self.prepare(&stores[..=index]) };
                word = next;
            }
            self.prepare(&stores)?;
        }
    }

    fn held(self) -> Option<Held> {
        if let Access::Locked(held) = self { Some(held) } else { None }
    }

    /// Whether others may be asleep until this call ends.
    pub fn is_wanted(self) -> bool {
        self.held().is_some_and(|held| Door::main(held.region).has_waiters())
    }

    #[inline]
    pub fn shut_lanes(self) -> Result<()> {
        self.held().map_or(Ok(()), shutting::shut_all)
    }

    /// Shuts `lane`, unless another thread has it just now.
    pub fn try_to_shut(self, lane: Lane) -> Result<bool> {
        self.held().map_or(Ok(true), |held| shutting::try_to_shut(held, lane, |_| Ok(false)))
    }

    /// Whether `lane` is this call's to change.
    pub fn has_shut(self, lane: Lane) -> bool {
        self.held().is_none_or(|held| shutting::word_of(held.region, lane) == SHUT)
    }

    /// The lane that this thread tries first.
    pub fn own_lane(self, view: &View) -> Option<Lane> {
        view.lanes.chosen(self.held().map_or(0, |_| lane_step::choice()), view.size())
    }

    /// Shuts this thread's lane, or else another, which becomes its choice.
    pub fn shut_any_lane(self, view: &View, has_collided: bool) -> Result<Option<Lane>> {
        let Some(held) = self.held() else { return Ok(self.own_lane(view)) };
        let vigil = if has_collided { Vigil::after_collision } else { Vigil::new }(held.region);
        let lane = shutting::shut_any(held, lane_step::choice(), vigil)?;
        if let Some(lane) = lane.filter(|it| Some(it.lock) != self.own_lane(view).map(|it| it.lock))
        {
            lane_step::choose(lane.number);
        }
        Ok(lane)
    }

    pub fn open_lane(self, lane: Lane) -> Result<()> {
        self.held().map_or(Ok(()), |held| shutting::open(held, lane))
    }

    /// As [`Held::transact`], with every lane shut.
    pub fn transact<T>(self, call: impl Fn(Access, &mut Plan) -> Result<T>) -> Result<T> {
        self.transact_beside_lanes(|access, plan| {
            access.shut_lanes().and_then(|()| call(access, plan))
        })
    }

    /// The same for a `call` that keeps rules 6 and 8 by itself.
    pub fn transact_beside_lanes<T>(
        self,
        call: impl Fn(Access, &mut Plan) -> Result<T>,
    ) -> Result<T> {
        checker::unobserved(|| match self {
            Access::Locked(held) => held.transact(|held, plan| {
                shutting::shut_if_own(held, lane_step::choice())?;
                call(Access::Locked(held), plan)
            }),
            Access::Private(_) => self.unlocked(&call),
            Access::Reader(region) => {
                reader::read(region, Rigour::Recent, |it| Access::Reader(it).unlocked(&call))
            }
        })
    }

    /// Shows `copy` the area as it stands between two calls. It may be called several times.
    pub fn copy<T>(self, copy: impl Fn(&View) -> Result<T>) -> Result<T> {
        match self {
            Access::Reader(region) => {
                reader::read(region, Rigour::Exact, |it| copy(&View::of(it)?))
            }
            _ => self.transact(|_, plan| copy(&plan.view)),
        }
    }

    #[inline(always)]
    fn unlocked<T>(self, call: &impl Fn(Access, &mut Plan) -> Result<T>) -> Result<T> {
        let mut plan = Plan::new(self.view()?);
        let result = call(self, &mut plan)?;
        self.change(plan.stores()).map(|()| result)
    }
}
