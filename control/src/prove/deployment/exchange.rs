//! The domain's BGP, with the real speakers and their bytes. Only TCP is left out.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::Runner;
use crate::bgp::{self, Action, ConnectionId, Learned, Programs, Speaker};
use crate::domain::{Bgp, Domain, Finding, KeyPath, Loaded};

const NOW: Duration = Duration::ZERO;

pub struct Outcome<'a> {
    /// Those that forward.
    pub nodes: Vec<Informed<'a>>,
    pub findings: Vec<(usize, Finding)>,
    /// Some peer has no file here.
    pub is_open: bool,
}

/// A node, once the routes have settled.
pub struct Informed<'a> {
    pub runner: Runner<'a>,
    pub learned: Learned,
    pub domain: Arc<Domain>,
}

struct Party<'a> {
    runner: Runner<'a>,
    bgp: &'a Bgp,
    speaker: Speaker,
    /// For each of its peers, the party that it is.
    peers: Vec<Option<usize>>,
}

/// A party, and the place of the other among its peers.
type Side = (usize, usize);

pub fn programs(files: &[Loaded], runner: Runner) -> Programs {
    match runner.is_controller() {
        true => bgp::programs(files[runner.file].domain.clone(), runner.name),
        false => Programs::default(),
    }
}

pub fn run<'a>(files: &'a [Loaded], runners: &[Runner<'a>]) -> Outcome<'a> {
    let forwarders = runners.iter().filter(|runner| !runner.node.is_foreign());
    let mut nodes: Vec<_> = forwarders.map(|&runner| Informed::new(runner, &files[runner.file])).collect();
    let mut parties: Vec<_> = runners.iter().filter_map(|&runner| Party::new(runner, files)).collect();
    for party in &mut parties {
        if let Some(node) = nodes.iter().find(|node| node.runner.name == party.runner.name) {
            party.speaker.announce_services(bgp::services(&node.domain, node.runner.name, |_| true));
            party.speaker.heed(node.learned.interest().clone());
        }
    }
    let sessions = pair_up(&mut parties);
    let mut findings = converse(&mut parties, &sessions);
    let strangers = parties.iter().filter_map(Party::strangers).collect::<Vec<_>>();
    for party in &mut parties {
        let node = nodes.iter_mut().find(|node| node.runner.name == party.runner.name);
        node.into_iter().for_each(|node| node.learn_from(&mut party.speaker));
    }
    let is_open = !strangers.is_empty();
    findings.extend(strangers);
    Outcome { nodes, findings, is_open }
}

impl<'a> Informed<'a> {
    fn new(runner: Runner<'a>, file: &Loaded) -> Self {
        let file = Arc::new(file.domain.clone());
        let mut learned = Learned::new(runner.name, Arc::clone(&file));
        Self { runner, domain: learned.patch().map_or(file, |it| Arc::clone(it.domain())), learned }
    }

    fn learn_from(&mut self, speaker: &mut Speaker) {
        loop {
            let feed = speaker.feed();
            if self.learned.receive(&feed, NOW).is_err() || feed.drained {
                break;
            }
        }
        if let Some(revision) = self.learned.patch() {
            self.domain = Arc::clone(revision.domain());
        }
    }
}

impl<'a> Party<'a> {
    fn new(runner: Runner<'a>, files: &[Loaded]) -> Option<Self> {
        let bgp = runner.node.bgp.as_ref()?;
        let mut speaker = Speaker::new(bgp, bgp::router_id(runner.node)?);
        speaker.announce_programs(programs(files, runner).routes, None, NOW);
        Some(Self { runner, bgp, speaker, peers: vec![None; bgp.peers.len()] })
    }

    /// Whether its file shows the address to be its own.
    fn has_address(&self, address: IpAddr) -> bool {
        let Bgp { listen, router_id, peers, .. } = self.bgp;
        self.runner.node.endpoint.contains(&address)
            || listen.is_some_and(|listen| listen.ip() == address)
            || router_id.is_some_and(|id| id == address)
            || peers.iter().any(|peer| peer.local_address == Some(address))
    }

    /// Which of its peers have no file is often a guess, so they are only counted.
    fn strangers(&self) -> Option<(usize, Finding)> {
        let count = Some(self.peers.iter().filter(|party| party.is_none()).count()).filter(|&it| it > 0)?;
        let message = format!("the files do not account for {count} of its {} peers", self.peers.len());
        let help = "name their files too: what they bring is not walked";
        Some((self.runner.file, Finding::warning(self.peers_key(), message, help)))
    }

    fn peers_key(&self) -> KeyPath {
        self.runner.key().key("bgp").key("peers")
    }
}

/// Sessions run over addresses that a file need not show. So an entry of `peers` stands for the party that is
/// known to have its address; and else, between a controller and a forwarder, for one that has its AS.
fn pair_up(parties: &mut [Party]) -> Vec<[Side; 2]> {
    let mut sessions = Vec::new();
    // First the pairs that know each other's addresses, then those of which one does, then the rest.
    for guesses in 0..=2 {
        for (a, b) in (0..parties.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
            let is_guessable = parties[a].runner.is_controller() != parties[b].runner.is_controller();
            let Some(((in_a, guess_a), (in_b, guess_b))) = entry(parties, a, b).zip(entry(parties, b, a))
            else {
                continue;
            };
            if usize::from(guess_a) + usize::from(guess_b) == guesses && (is_guessable || guesses < 2) {
                (parties[a].peers[in_a], parties[b].peers[in_b]) = (Some(b), Some(a));
                sessions.push([(a, in_a), (b, in_b)]);
            }
        }
    }
    sessions
}

/// The free entry among the peers of `own` that stands for `other`, and whether that is a guess.
fn entry(parties: &[Party], own: usize, other: usize) -> Option<(usize, bool)> {
    let (own, them) = (Some(&parties[own]).filter(|own| !own.peers.contains(&Some(other)))?, &parties[other]);
    let free = || own.bgp.peers.iter().enumerate().filter(|&(at, _)| own.peers[at].is_none());
    let known = free().find(|(_, peer)| them.has_address(peer.address)).map(|(at, _)| (at, false));
    known.or_else(|| {
        let nobodys = free().filter(|(_, peer)| !parties.iter().any(|it| it.has_address(peer.address)));
        let alike = nobodys.filter(|(_, peer)| peer.asn == them.bgp.asn);
        alike.min_by_key(|(_, peer)| peer.controller != them.runner.is_controller()).map(|(at, _)| (at, true))
    })
}

/// Lets the speakers talk until none has more to say. Returns an error for each session that is then down.
fn converse(parties: &mut [Party], sessions: &[[Side; 2]]) -> Vec<(usize, Finding)> {
    let listens = |sides: &&[Side; 2]| sides.iter().any(|&(party, _)| parties[party].bgp.listen.is_some());
    let mut wires: Vec<[(usize, ConnectionId); 2]> = Vec::new();
    for sides in sessions.iter().filter(listens).collect::<Vec<_>>() {
        let [a, b] = sides.map(|(at, peer)| {
            let Party { speaker, bgp, .. } = &mut parties[at];
            Some((at, speaker.accept(bgp.peers[peer].address, NOW)?))
        });
        wires.extend(a.zip(b).map(<[_; 2]>::from));
    }
    let ways: Vec<_> = wires.iter().flat_map(|&[a, b]| [(a, b), (b, a)]).collect();
    let mut is_busy = true;
    while std::mem::take(&mut is_busy) {
        for &((from, sending), (to, receiving)) in &ways {
            let bytes = parties[from].speaker.transmit(sending);
            is_busy |= !bytes.is_empty();
            parties[to].speaker.receive(receiving, &bytes, NOW);
            while let Some(action) = parties[to].speaker.next_action() {
                if let Action::Close(_, last_words) = action {
                    parties[from].speaker.receive(sending, &last_words, NOW);
                    is_busy = true;
                }
            }
        }
    }
    let failure = |&[(a, at), (b, _)]: &[Side; 2]| {
        let (party, other) = (&parties[a], parties[b].runner.name);
        let status =
            party.speaker.peers(NOW).into_iter().find(|it| it.address == party.bgp.peers[at].address)?;
        let reason = status.last_error.unwrap_or("neither of the two has `listen`".into());
        let message = format!("the session with node `{other}` fails: {reason}");
        let help = "compare `asn`, `router-id`, `listen` and `max-routes` in both files";
        let finding = Finding::error(party.peers_key().index(at), message, help);
        status.up_seconds.is_none().then_some((party.runner.file, finding))
    };
    sessions.iter().filter_map(failure).collect()
}
