//! A maximum flow between row and column targets, over the non-zero entries.
//!
//! One side *sends* and the other *receives*; either can play either part. A greedy start is
//! finished by push-relabel, in rounds. A round labels every line with its distance to a receiver
//! that has room, sweeps what is unsent towards those from the farthest line inwards, so that it
//! merges on long paths, and then goes on with local relabelling for about the cost of a search.
//!
//! A receiver takes more only by handing as much back to other senders. So no amount that touches
//! a line is larger than that line's target, and rounding is relative to each line's own size.
//! Only entries that carry flow are stored, and these are about as many as the lines.

use alloc::collections::VecDeque;
use alloc::vec;
use alloc::vec::Vec;

use super::NONE;
use super::amount::Amount;
use super::pattern::{LineSet, Pattern};

/// How many of a sender's links are searched before a second link for the same entry is made:
/// time on crowded lines, against memory until the next tidying.
const LINK_SEARCH: usize = 8;

/// An entry that carries flow, or did.
#[derive(Clone, Copy)]
pub(super) struct Link {
    /// Its row and column.
    ends: [u32; 2],
    /// The next link of its row, and of its column.
    next: [u32; 2],
    pub amount: Amount,
}

impl Link {
    #[inline(always)]
    pub fn end(&self, side: usize) -> usize {
        self.ends[side] as usize
    }
}

/// What a flow may miss by, as shares of each line's target.
#[derive(Clone, Copy)]
pub(super) struct Leeway {
    /// So little is not worth sending, nor worth counting as room.
    pub crumb: f64,
    /// A receiver may take this much beyond its target.
    pub overfill: f64,
}

/// A flow. Arrays of two hold the rows' part and then the columns'.
#[derive(Clone)]
pub(super) struct Flow<'a> {
    pub targets: &'a [Vec<Amount>; 2],
    /// Each line's target less its flow.
    spare: [Vec<Amount>; 2],
    /// Each line's first link.
    first: [Vec<u32>; 2],
    links: Vec<Link>,
}

impl<'a> Flow<'a> {
    /// Fills what is open row by row, those with the fewest entries first. That alone is a maximum
    /// flow where the rows' patterns are nested, as in a triangular matrix in any order.
    pub fn greedy(by_rows: &Pattern, targets: &'a [Vec<Amount>; 2], crumb: f64) -> Self {
        let mut flow = Self {
            targets,
            spare: targets.clone(),
            first: targets.each_ref().map(|side| vec![NONE; side.len()]),
            links: Vec::new(),
        };
        let mut order: Vec<u32> = (0..by_rows.lines() as u32).collect();
        order.sort_by_cached_key(|&row| by_rows.degree(row as usize) as u32);
        let mut open = LineSet::from_fn(targets[1].len(), |_| true);
        for row in order.into_iter().map(|row| row as usize) {
            let mut cursor = 0;
            while flow.is_short(0, row, crumb)
                && let Some(col) = by_rows.next(row, &mut cursor, Some(&open))
            {
                flow.add(0, row, col, flow.spare[0][row].min(flow.spare[1][col]));
                if !flow.is_short(1, col, crumb) {
                    open.remove(col);
                }
            }
        }
        flow
    }

    /// Whether a line lacks more than the share `margin` of its target.
    #[inline(always)]
    pub fn is_short(&self, side: usize, line: usize, margin: f64) -> bool {
        self.spare[side][line].get() > margin * self.targets[side][line].get()
    }

    /// The lines of one side that are short.
    pub fn short_lines(&self, side: usize, margin: f64) -> impl Iterator<Item = usize> {
        (0..self.spare[side].len()).filter(move |&line| self.is_short(side, line, margin))
    }

    /// The links that carry flow.
    pub fn links(&self) -> impl Iterator<Item = &Link> {
        self.links.iter().filter(|link| link.amount.get() > 0.0)
    }

    /// The lines across that `line` shares flow with.
    #[inline(always)]
    pub fn partners(&self, side: usize, line: usize) -> impl Iterator<Item = usize> {
        let links = self.chain(side, line).map(|k| &self.links[k]);
        links
            .filter(|link| link.amount.get() > 0.0)
            .map(move |link| link.end(1 - side))
    }

    #[inline(always)]
    fn chain(&self, side: usize, line: usize) -> impl Iterator<Item = usize> {
        let mut next = self.first[side][line];
        core::iter::from_fn(move || {
            let place = next as usize;
            next = self.links.get(place)?.next[side];
            Some(place)
        })
    }

    /// Adds flow between `line` of `side` and `partner`.
    #[inline(always)]
    fn add(&mut self, side: usize, line: usize, partner: usize, amount: Amount) {
        self.spare[side][line] -= amount;
        self.spare[1 - side][partner] -= amount;
        let same = |&k: &usize| self.links[k].end(1 - side) == partner;
        let known = self.chain(side, line).take(LINK_SEARCH).find(same);
        if let Some(k) = known {
            self.links[k].amount += amount;
        } else {
            let mut ends = [partner as u32; 2];
            ends[side] = line as u32;
            self.attach(ends, amount);
        }
    }

    fn attach(&mut self, ends: [u32; 2], amount: Amount) {
        let place = self.links.len() as u32;
        let next = [0, 1].map(|s| core::mem::replace(&mut self.first[s][ends[s] as usize], place));
        self.links.push(Link { ends, next, amount });
    }

    #[inline(always)]
    fn reduce(&mut self, place: usize, amount: Amount) {
        let link = &mut self.links[place];
        link.amount -= amount;
        self.spare[0][link.end(0)] += amount;
        self.spare[1][link.end(1)] += amount;
    }

    /// Takes away the flow of the links that `unwanted` accepts.
    pub fn remove(&mut self, unwanted: impl Fn(&Link) -> bool) {
        for place in 0..self.links.len() {
            if unwanted(&self.links[place]) {
                self.reduce(place, self.links[place].amount);
            }
        }
    }

    /// Brings overfull lines back to their targets. Each link gives up the same small share, so a
    /// tiny partner loses no more of its flow than a large one.
    fn trim(&mut self, side: usize) {
        for line in 0..self.spare[side].len() {
            let share = -self.spare[side][line].get() / self.targets[side][line].get();
            let mut place = self.first[side][line] as usize;
            while share > 0.0
                && let Some(&link) = self.links.get(place)
            {
                self.reduce(place, Amount::new(link.amount.get() * share));
                place = link.next[side] as usize;
            }
        }
    }

    /// Forgets empty links, and joins those of one entry.
    fn tidy(&mut self) {
        let mut links = core::mem::take(&mut self.links);
        links.retain(|link| link.amount.get() > 0.0);
        links.sort_unstable_by_key(|link| link.ends);
        self.first.iter_mut().for_each(|first| first.fill(NONE));
        for same in links.chunk_by(|a, b| a.ends == b.ends) {
            self.attach(same[0].ends, same.iter().map(|link| link.amount).sum());
        }
    }

    /// Sends from the lines of `side` until none that is short can reach a receiver with room.
    /// No receiver's flow falls by more than the share that some sender was overfull by.
    pub fn maximise(&mut self, patterns: &[Pattern; 2], side: usize, leeway: Leeway) {
        if self.short_lines(side, leeway.crumb).next().is_none() {
            return;
        }
        self.trim(side);
        let (senders, receivers) = (patterns[side].lines(), patterns[1 - side].lines());
        let mut push = Push {
            flow: self,
            patterns,
            side,
            leeway,
            senders: vec![Label::UNREACHED; senders],
            receivers: vec![Label::UNREACHED; receivers],
            queue: VecDeque::new(),
            work: 0,
        };
        let mut tidy_size = push.flow.links.len();
        loop {
            let link_limit = 2 * tidy_size + senders + receivers;
            if !push.round(link_limit) {
                return;
            }
            if push.flow.links.len() >= link_limit {
                push.flow.tidy();
                tidy_size = push.flow.links.len();
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Label {
    /// At most the number of times that flow must be handed back on the way to room.
    distance: u32,
    /// Where the search for a way downhill goes on: a sender's entry, or a receiver's link.
    cursor: u32,
}

impl Label {
    const UNREACHED: Self = Self {
        distance: NONE,
        cursor: NONE,
    };
}

/// The state of push-relabel.
struct Push<'a, 'b> {
    flow: &'a mut Flow<'b>,
    patterns: &'a [Pattern; 2],
    /// The side that sends.
    side: usize,
    leeway: Leeway,
    senders: Vec<Label>,
    receivers: Vec<Label>,
    /// Senders that became short.
    queue: VecDeque<u32>,
    work: usize,
}

impl Push<'_, '_> {
    #[inline(always)]
    fn is_short(&self, sender: usize) -> bool {
        self.flow.is_short(self.side, sender, self.leeway.crumb)
    }

    #[inline(always)]
    fn has_room(&self, receiver: usize) -> bool {
        let margin = self.leeway.crumb - self.leeway.overfill;
        self.flow.is_short(1 - self.side, receiver, margin)
    }

    /// Runs one round, and says whether there was anything to send.
    fn round(&mut self, link_limit: usize) -> bool {
        let order = self.label_all();
        let mut any = false;
        for &sender in order.iter().rev() {
            if self.is_short(sender as usize) {
                any = true;
                self.send(sender as usize);
            }
        }
        self.queue.clear();
        let short = self.flow.short_lines(self.side, self.leeway.crumb);
        self.queue.extend(short.map(|sender| sender as u32));
        self.work = 0;
        let budget = self.patterns[self.side].search_cost();
        while self.work < budget
            && self.flow.links.len() < link_limit
            && let Some(sender) = self.queue.pop_front()
        {
            if self.senders[sender as usize].distance != NONE {
                self.relabel_sender(sender as usize);
                self.send(sender as usize);
                if self.is_short(sender as usize) {
                    self.queue.push_back(sender);
                }
            }
        }
        any
    }

    /// Gives every line its true distance, and returns the senders that have one, nearest first.
    fn label_all(&mut self) -> Vec<u32> {
        let (side, across) = (self.side, 1 - self.side);
        self.senders.fill(Label::UNREACHED);
        self.receivers.fill(Label::UNREACHED);
        let mut unseen = LineSet::from_fn(self.senders.len(), |_| true);
        let mut frontier: Vec<usize> = (0..self.receivers.len()).collect();
        frontier.retain(|&receiver| self.has_room(receiver));
        frontier
            .iter()
            .for_each(|&receiver| self.receivers[receiver].distance = 0);
        let (mut order, mut distance) = (Vec::new(), 0);
        while !frontier.is_empty() {
            let known = order.len();
            for receiver in frontier.drain(..) {
                self.receivers[receiver].cursor = self.flow.first[across][receiver];
                let mut cursor = 0;
                while let Some(sender) =
                    self.patterns[across].next(receiver, &mut cursor, Some(&unseen))
                {
                    unseen.remove(sender);
                    self.senders[sender] = Label {
                        distance,
                        cursor: 0,
                    };
                    order.push(sender as u32);
                }
            }
            distance += 1;
            for &sender in &order[known..] {
                for receiver in self.flow.partners(side, sender as usize) {
                    if self.receivers[receiver].distance == NONE {
                        self.receivers[receiver].distance = distance;
                        frontier.push(receiver);
                    }
                }
            }
        }
        order
    }

    /// Sends to the nearest receivers, until nothing is left or they take no more.
    fn send(&mut self, sender: usize) {
        let Label {
            distance,
            mut cursor,
        } = self.senders[sender];
        while distance != NONE
            && self.is_short(sender)
            && let Some(receiver) = self.patterns[self.side].next(sender, &mut cursor, None)
        {
            self.work += 1;
            self.senders[sender].cursor = cursor - 1;
            if self.receivers[receiver].distance <= distance {
                self.transfer(sender, receiver);
            }
        }
    }

    /// Moves flow into the receiver's room, or in place of senders that are nearer to room.
    fn transfer(&mut self, sender: usize, receiver: usize) {
        let (side, across) = (self.side, 1 - self.side);
        let unsent = self.flow.spare[side][sender];
        let Label {
            distance,
            mut cursor,
        } = self.receivers[receiver];
        let mut moved = Amount::ZERO;
        if distance == 0 {
            let extra = self.leeway.overfill * self.flow.targets[across][receiver].get();
            moved = unsent.min(self.flow.spare[across][receiver] + Amount::new(extra));
        } else {
            let mut rest = unsent;
            while rest.get() > 0.0
                && let Some(&link) = self.flow.links.get(cursor as usize)
            {
                self.work += 1;
                let other = link.end(side);
                if link.amount.get() > 0.0 && self.senders[other].distance < distance {
                    let (amount, was_short) = (rest.min(link.amount), self.is_short(other));
                    self.flow.reduce(cursor as usize, amount);
                    if !was_short && self.is_short(other) {
                        self.queue.push_back(other as u32);
                    }
                    moved += amount;
                    rest -= amount;
                    if amount < link.amount {
                        break;
                    }
                }
                cursor = link.next[across];
            }
            self.receivers[receiver].cursor = cursor;
        }
        if moved.get() > 0.0 {
            self.flow.add(side, sender, receiver, moved);
        }
        if if distance == 0 {
            !self.has_room(receiver)
        } else {
            cursor == NONE
        } {
            self.relabel_receiver(receiver);
        }
    }

    /// Raises a sender that has no way downhill at its cursor to its nearest receiver's distance.
    fn relabel_sender(&mut self, sender: usize) {
        let (pattern, old) = (&self.patterns[self.side], self.senders[sender]);
        let (mut best, mut cursor) = (Label::UNREACHED, old.cursor);
        let current = pattern.next(sender, &mut cursor, None);
        if current.is_some_and(|receiver| self.receivers[receiver].distance <= old.distance) {
            return;
        }
        cursor = 0;
        while best.distance > old.distance
            && let Some(receiver) = pattern.next(sender, &mut cursor, None)
        {
            self.work += 1;
            let distance = self.receivers[receiver].distance;
            if distance < best.distance {
                best = Label {
                    distance,
                    cursor: cursor - 1,
                };
            }
        }
        self.senders[sender] = best;
    }

    fn relabel_receiver(&mut self, receiver: usize) {
        let (across, mut nearest) = (1 - self.side, NONE);
        for sender in self.flow.partners(across, receiver) {
            self.work += 1;
            nearest = nearest.min(self.senders[sender].distance);
        }
        self.receivers[receiver] = Label {
            distance: nearest.saturating_add(1),
            cursor: self.flow.first[across][receiver],
        };
    }
}
