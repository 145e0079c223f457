//! The passes that take frames from one entry to the next.

use super::choices::ChoiceReader;
use super::entries::{Key, Link, Table, word_key};
use super::geneve::read_options;
use super::lookup::{Lookup, is_ordinary, is_routable, rule_by_pattern, table_of};
use super::progress::{Group, Progress, Run, pass};
use super::serve::Server;
use super::set::FrameSet;
use super::view::{IpPayload, View};
use crate::Packet;
use crate::cpu::{Isa, unlikely};
use crate::forward::BURST;
use crate::forward::payload::Hashing;
use crate::tables::RuleId;
use crate::wire::ip::may_be_special;

impl<I: Isa> Server<'_, I> {
    /// Returns frames that have all come to one entry, and those that are still at `lookup`. Unless it uses flow
    /// state, the latter have missed. Each of the other frames has its own link.
    #[inline(always)]
    pub fn look_up<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        lookup: &Lookup,
    ) -> (Run, FrameSet) {
        let (run, frames) =
            self.look_up_run::<V6>(packets, group, lookup).unwrap_or((Run::default(), group.frames));
        let mut rest = Group { frames, ..group };
        if frames != FrameSet::EMPTY {
            self.progress.spread(self.context.isa, rest);
            let prepared = self.prefetch_for_lookup::<V6>(packets, rest, lookup);
            self.progress.prepare(frames, prepared);
            rest.frames = self.look_up_each::<V6>(packets, rest, lookup);
        }
        let (context, table, progress) = (&mut self.context, self.entries.table(), &mut *self.progress);
        if rest.frames != FrameSet::EMPTY && !lookup.uses_flow_state(context.compiled) {
            if !matches!(lookup, Lookup::NextHop(..)) {
                progress.unchanging -= rest.frames;
            }
            let isa = context.isa;
            rest.frames = pass!(
                isa,
                progress.follow::<V6>(
                    packets,
                    rest,
                    #[inline(always)]
                    move |parent, it, _| lookup.follow(context, &table, parent, it)
                )
            );
        }
        (run, rest.frames)
    }

    /// For the lookups whose result is often the same for a whole burst. Like [`Self::look_up_each`], it calls nothing,
    /// writes no state, and leaves the frames that it is not sure of to [`Lookup::follow`].
    #[inline(always)]
    fn look_up_run<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        lookup: &Lookup,
    ) -> Option<(Run, FrameSet)> {
        if matches!(*lookup, Lookup::Route(vrf) if self.has_learned_routes(vrf, group)) {
            return self.look_up_learned::<V6>(packets, group);
        }
        let (context, table, progress) = (&self.context, self.entries.table(), &mut *self.progress);
        let (isa, addresses) = (context.isa, context.compiled.addresses.filter());
        let parent = group.common?;
        macro_rules! run {
            (|$payload:ident| $index:expr, $result:expr) => {
                pass!(
                    isa,
                    progress.follow_run::<V6>(
                        packets,
                        group,
                        (table, parent),
                        (
                            #[inline(always)]
                            move |$payload| $index,
                            $result
                        )
                    )
                )
            };
        }
        match lookup {
            Lookup::Rule => {
                // Frames at one entry are of one port.
                let patterns =
                    context.rule_patterns::<V6>(View::of(packets.get_mut(group.frames.first()?)?)?);
                patterns.first()?;
                run!(
                    |it| if is_ordinary(addresses, it) {
                        rule_by_pattern(isa, patterns, it).map(|rule| rule.0)
                    } else {
                        None
                    },
                    |rule| Some(Lookup::rule_result(Some(RuleId(rule))))
                )
            }
            Lookup::Route(vrf) => {
                let routes = context.compiled.routes_in(table_of(*vrf, &table, parent)?)?;
                let trie = routes.trie();
                run!(
                    |it| (is_ordinary(addresses, it) && !may_be_special(it.dst()) && is_routable(it)).then(
                        #[inline(always)]
                        || trie.slot(it.dst())
                    ),
                    |slot| Some(Lookup::route_result(*routes.value(slot)?, false))
                )
            }
            &Lookup::RuleBeneath(top) => {
                // Frames at one entry have one VLAN, and so one port.
                let port = context.port_of(View::of(packets.get_mut(group.frames.first()?)?)?);
                let patterns =
                    &*context.compiled.classifier.patterns_beneath.get(&(port, top))?[usize::from(V6)];
                run!(|it| rule_by_pattern(isa, patterns, it).map(|rule| rule.0), |rule| Some(
                    Lookup::rule_result(Some(RuleId(rule)))
                ))
            }
            _ => None,
        }
    }

    /// The common case of the other lookups.
    #[inline(always)]
    fn look_up_each<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        lookup: &Lookup,
    ) -> FrameSet {
        let (context, table, progress) = (&self.context, self.entries.table(), &mut *self.progress);
        let (isa, choices, now) = (context.isa, context.choices.reader(), context.now);
        macro_rules! each {
            (|$parent:ident, $payload:ident $(, $known:pat_param)?| $link:expr) => {
                each!(group, |$parent, $payload $(, $known)?| $link)
            };
            ($group:expr, |$parent:ident, $payload:ident $(, $known:pat_param)?| $link:expr) => {
                pass!(
                    isa,
                    progress.follow::<V6>(
                        packets,
                        $group,
                        #[inline(always)]
                        move |$parent, $payload, _known| { $(let $known = _known;)? $link }
                    )
                )
            };
        }
        match *lookup {
            Lookup::Bits(words) if self.entries.many_are_busy() => progress.follow_apart::<V6>(
                (isa, packets),
                group,
                table,
                #[inline(always)]
                move |it| Some(words.read(it.view)),
            ),
            Lookup::Rule
                if context.trunk.is_some() && context.compiled.classifier.index.recent.is_empty() =>
            {
                let nodes = context.compiled.addresses.filter();
                each!(|parent, it| {
                    is_ordinary(nodes, *it).then_some(())?;
                    let rule = rule_by_pattern(isa, context.rule_patterns::<V6>(it.view), *it)?;
                    table.find(parent, word_key(Lookup::rule_result(Some(rule))))
                })
            }
            Lookup::Route(vrf) => {
                let (tables, nodes) = (context.tables, context.compiled.addresses.filter());
                each!(|parent, it| {
                    (is_ordinary(nodes, *it) && !may_be_special(it.dst()) && is_routable(*it))
                        .then_some(())?;
                    let (route, _) = tables.route(table_of(vrf, &table, parent)?, it.dst())?;
                    table.find(parent, word_key(Lookup::route_result(route, false)))
                })
            }
            Lookup::Rule => {
                progress.unchanging -= group.frames;
                progress.follow_apart::<V6>(
                    (isa, packets),
                    group,
                    table,
                    #[inline(always)]
                    move |it| context.rule(it).map(word_key),
                )
            }
            Lookup::Bits(words) => each!(|parent, it| table.find(parent, words.read(it.view))),
            Lookup::Choice(_, hashing) | Lookup::Path(_, hashing) if hashing == Hashing::default() => {
                progress.hashed |= group.frames;
                pass!(isa, progress.follow_choices::<V6>(packets, group, choices, table))
            }
            Lookup::Pool(lookup) => match lookup.pool_in(context.tables).map(|pool| (pool, &pool.sticky)) {
                Some((pool, Some(sticky)))
                    if pool.owned.is_empty() && lookup.hashing == Hashing::default() =>
                {
                    let frames = each!(|parent, it, place| lookup.established(
                        (pool, sticky, &table),
                        parent,
                        place,
                        *it,
                        now
                    ));
                    if frames == FrameSet::EMPTY || !lookup.approach.from_node {
                        return frames;
                    }
                    each!(Group { frames, ..group }, |parent, it, place| lookup.passed_on(
                        (pool, sticky, &table),
                        parent,
                        place,
                        *it,
                        now
                    ))
                }
                Some((pool, _)) => {
                    each!(|parent, it| lookup.settled((pool, &table, choices), parent, *it, now))
                }
                None => group.frames,
            },
            Lookup::Destination => {
                each!(|parent, it| table.find(parent, Lookup::destination_result(it.dst())))
            }
            Lookup::GeneveOptions => each!(|parent, it| table.find(parent, read_options(it)?)),
            _ => group.frames,
        }
    }
}

impl Progress {
    /// Returns the frames for which `next` gives no link. Its last argument is the flow's hash and place, as far as
    /// prefetching has found them.
    #[inline(always)]
    fn follow<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        mut next: impl FnMut(Link, &mut IpPayload<V6>, (u64, usize)) -> Option<Link>,
    ) -> FrameSet {
        group.frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let mut payload = self.payload::<V6>(at, group.layout, View::of(packet)?);
                let link = next(self.links[at], &mut payload, (self.hashes[at], self.places[at] as usize))?;
                self.entropy[at] = payload.entropy;
                self.reach(at, link);
                Some(())
            },
        )
    }

    /// For entries that are likely to miss the CPU's caches. One pass starts to load them, and the next finds them.
    #[inline(always)]
    fn follow_apart<const V6: bool>(
        &mut self,
        (isa, packets): (impl Isa, &mut [impl Packet]),
        group: Group,
        table: Table,
        result: impl Fn(IpPayload<V6>) -> Option<Key>,
    ) -> FrameSet {
        let failed = isa.call(
            &mut *self,
            &mut *packets,
            #[inline(always)]
            move |progress, packets| {
                group.frames.try_each(
                    packets,
                    #[inline(always)]
                    |at, packet| {
                        progress.results[at] = result(progress.payload(at, group.layout, View::of(packet)?))?;
                        progress.places[at] = table.prefetch(progress.links[at], progress.results[at]) as u64;
                        Some(())
                    },
                )
            },
        );
        failed
            | isa.call(
                self,
                packets,
                #[inline(always)]
                move |progress, packets| {
                    (group.frames - failed).try_each(
                        packets,
                        #[inline(always)]
                        |at, _| {
                            progress.reach(
                                at,
                                table.find_from(
                                    progress.places[at] as usize,
                                    progress.links[at],
                                    progress.results[at],
                                )?,
                            );
                            Some(())
                        },
                    )
                },
            )
    }

    #[inline(always)]
    fn follow_choices<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        group: Group,
        choices: ChoiceReader,
        table: Table,
    ) -> FrameSet {
        group.frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                self.hashes[at] =
                    self.payload::<V6>(at, group.layout, View::of(packet)?).hash(Hashing::default());
                self.reach(at, choices.get(&table, self.links[at], self.hashes[at])?);
                Some(())
            },
        )
    }

    /// Returns the frames that have the first one's `index`, and those that have none or no entry. An index, such as
    /// that of a route, gives the lookup's `result`.
    #[inline(always)]
    fn follow_run<const V6: bool>(
        &mut self,
        packets: &mut [impl Packet],
        Group { frames, layout, .. }: Group,
        (table, parent): (Table, Link),
        (index, result): (impl Fn(IpPayload<V6>) -> Option<u32>, impl Fn(u32) -> Option<u64>),
    ) -> Option<(Run, FrameSet)> {
        let at = frames.first()? % BURST;
        let first = index(self.payload(at, layout, View::of(packets.get_mut(at)?)?));
        let first = first.zip(first.and_then(&result).and_then(|word| table.find(parent, word_key(word))));
        // No table is that long.
        let ((first, link), mut unlike) = (first.unwrap_or((u32::MAX, parent)), FrameSet::EMPTY);
        let failed = frames.try_each(
            packets,
            #[inline(always)]
            |at, packet| {
                let index = index(self.payload(at, layout, View::of(packet)?))?;
                if index != first {
                    unlikely();
                    self.reach(at, table.find_word(parent, result(index)?)?);
                    unlike |= FrameSet::only(at);
                }
                Some(())
            },
        );
        Some((Run { frames: frames - unlike - failed, link }, failed))
    }
}
