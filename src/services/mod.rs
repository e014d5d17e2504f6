//! The supplementary services of TS 24.173, one to a file or folder.
//!
//! A service is a few small decisions over the served user's profile. It returns an [`Action`] and
//! notes a [`Decision`]. [`order`] says which service is asked when, and [`steer`] carries the
//! actions out on the call.

mod alerting_tone;
mod announcement;
mod barring;
pub mod charge;
pub mod closed_group;
pub mod codes;
pub mod completion;
pub mod conference;
mod decision;
mod diversion;
mod emergency;
mod facts;
mod flexible_alerting;
mod hold;
mod hold_server;
mod identity;
mod isc;
pub mod malicious;
mod operator_barring;
mod order;
mod passing;
mod personal_network;
mod presence;
mod profiles;
mod resume;
mod ringing_signal;
mod served;
pub mod settings;
mod steer;
pub mod transfer;
mod waiting;
mod xml_body;

use std::sync::{Arc, LazyLock};

use jiff::Timestamp;

use crate::call::LegId;
use crate::media;
use crate::numbering::{Identity, Location, Plan};
use crate::profile::{Directory, Profile, Subscriber};
use crate::sip::warm::{Warm, fetch};
use crate::sip::{
    Content, Headers, Lineage, Listener, Message, Moment, Name, Owner, Response, Uri,
};
pub use decision::{Decision, Outcome, Service};
pub use diversion::indication;
pub use identity::{ANONYMOUS, ANONYMOUS_FROM};
pub use isc::{loose_uri, new_charging, own_uri, warning};
pub use presence::{Presence, Registration, partner_key};
pub use profiles::Settings as ProfilesSettings;
pub use served::{Served, SessionCase, sip_uri};
pub use settings::{
    BarringSettings, DiversionSettings, HoldSettings, IdentitySettings, Settings, WaitingSettings,
};
pub use steer::Steering;

static DEFAULT_PROFILE: LazyLock<Arc<Profile>> = LazyLock::new(Arc::default);

/// What a service wants done with a call that has no final response yet.
#[derive(Debug)]
enum Action {
    /// Send the request on: to its target, or to the served user.
    Offer,
    /// Send it to the members of the served user's group.
    AlertGroup,
    /// Send it to another device of the served user's personal network.
    Detour,
    Reject(Response<'static>),
    Divert(Box<diversion::Retarget>),
    /// The second half of a diversion, which an announcement may precede.
    DialTarget(Box<diversion::Invite>),
    /// Give the caller this leg's failure.
    Relay(LegId, Arc<Message>),
    /// Play a prompt, and then do that.
    Announce(media::Prompt, Box<Action>),
    /// Play these prompts one after the other, and then do that.
    Say(Vec<media::Prompt>, Box<Action>),
    /// Open the dialog of an alerting tone, and do that once it is ready or has failed.
    Tone(Box<alerting_tone::Tone>, Box<Action>),
    /// Play what is due in the dialog that is open.
    Proceed,
    /// Answer the call ourselves, and then do that.
    Answer(Response<'static>, Box<Action>),
    /// Send an INFO in such a call.
    Inform(Content<'static>),
    /// End such a call.
    HangUp(Content<'static>),
    /// Play a prompt, and listen for a key.
    Ask(media::Prompt),
    /// Ask the caller's network who they are.
    AskIdentity,
    /// Make a conference for the caller, or let them into one.
    Confer(conference::Entrance),
    /// Cancel the leg that rings, and keep the caller waiting.
    StopRinging,
    /// End any announcement, and leave the legs to go on.
    Resume,
    /// Leave everything to go on.
    Wait,
}

/// What the services know and have decided about one call, or one request outside a dialog.
#[derive(Debug)]
pub struct State {
    owner: Owner,
    pub case: SessionCase,
    pub served: Identity,
    profile: Arc<Profile>,
    /// False when the default profile applies.
    provisioned: bool,
    choice: profiles::Choice,
    exemption: emergency::Exemption,
    barred_media: barring::BarredMedia,
    charging: isc::Charging,
    /// What the call counts as in the served user's busy state, while it does.
    engagement: Option<u64>,
    /// Until the caller has a final response, and any dial code its result.
    setup: Option<Box<Setup>>,
    identity: identity::State,
    diverted: Option<Box<diversion::Diverted>>,
    group: Option<Box<flexible_alerting::Group>>,
    detour: Option<Box<personal_network::Detour>>,
    /// The latest leg that [`Action::Offer`] made.
    offered: Option<LegId>,
    /// Whether the served user made or answered the call.
    active: bool,
    answered: bool,
    held: hold::Held,
    completion: completion::Part,
    charge: Option<Box<charge::Charge>>,
    closed: Option<Box<closed_group::Closed>>,
    transfer: Option<Box<transfer::Part>>,
    watched: Option<Box<malicious::Watched>>,
    conference: Option<Box<conference::Part>>,
    /// The call's stream in the media function.
    stream: Option<media::StreamId>,
}

#[derive(Debug)]
struct Setup {
    request: Arc<Message>,
    /// The Request-URI, if a service has changed it.
    uri: Option<String>,
    route: String,
    /// From P-Served-User.
    registration_state: Option<bool>,
    registration: Option<Arc<Registration>>,
    subscriber: Subscriber,
    /// The listener that the request came to.
    listener: u8,
    announcement: Option<Box<announcement::Announcement>>,
    offer: Option<Box<completion::caller::Offer>>,
    /// Set for a caller who has answered our recall.
    hearing: Option<completion::recalled::Hearing>,
    /// The completion request that a failure is to point to, and when it ends.
    receipt: Option<(u64, Timestamp)>,
    code: Option<Box<codes::Pending>>,
    diversion: diversion::State,
    /// Whether the call has come through a flexible-alerting group of the served user's.
    is_for_member: bool,
    /// Whether the first 180 is to start an alerting tone in a dialog of its own.
    tone_is_due: bool,
    waiting: waiting::State,
}

/// What the services may read, and where they leave what is to be reported or sent.
pub struct Surroundings<'a> {
    pub settings: &'a Settings,
    pub plan: &'a Plan,
    pub presence: &'a dyn Presence,
    pub directory: &'a dyn Directory,
    pub media: &'a media::Settings,
    pub ports: &'a mut media::Ports,
    pub listeners: &'a [Listener],
    /// The next hop of our own requests.
    pub scscf: &'a str,
    pub shard: usize,
    pub now: Moment,
    pub wall: Timestamp,
    pub notes: &'a mut Notes,
}

#[derive(Debug, Default)]
pub struct Notes {
    /// Whether to note also what did not happen, and why.
    pub explain: bool,
    pub decisions: Vec<Decision>,
    /// Texts for the served user.
    pub indications: Vec<String>,
    pub notices: Vec<completion::Notice>,
    pub conference: Vec<conference::Notice>,
    pub media: Vec<media::Command>,
    pub updates: Vec<codes::Update>,
    pub transfers: Vec<transfer::Errand>,
    pub identified: Vec<malicious::Identification>,
}

/// A service's view of its call.
pub struct Context<'a> {
    pub state: &'a mut State,
    pub around: Surroundings<'a>,
}

impl Warm for State {
    fn warm(&self, depth: u8) {
        self.charging.warm(depth);
        if depth == 0 {
            fetch(&*self.profile);
            self.setup.iter().for_each(|setup| fetch(&**setup));
        }
    }
}

impl State {
    /// `route` is the Route of every outgoing leg. The default profile applies until [`State::serve`].
    pub fn new(
        owner: Owner,
        listener: u8,
        served: Served,
        request: Arc<Message>,
        route: String,
        registration: Option<Arc<Registration>>,
    ) -> Self {
        let charging = isc::Charging::of(&request);
        let setup = Setup {
            request,
            uri: None,
            route,
            registration_state: served.registered,
            registration,
            subscriber: Subscriber::default(),
            listener,
            announcement: None,
            offer: None,
            hearing: None,
            receipt: None,
            code: None,
            diversion: diversion::State::default(),
            is_for_member: false,
            tone_is_due: false,
            waiting: waiting::State::default(),
        };
        Self {
            owner,
            case: served.case,
            served: served.identity,
            profile: DEFAULT_PROFILE.clone(),
            provisioned: false,
            choice: profiles::Choice::default(),
            exemption: emergency::Exemption::None,
            barred_media: barring::BarredMedia::default(),
            charging,
            engagement: None,
            setup: Some(Box::new(setup)),
            identity: identity::State::default(),
            diverted: None,
            group: None,
            detour: None,
            offered: None,
            active: served.case == SessionCase::Originating,
            answered: false,
            held: hold::Held::default(),
            completion: completion::Part::None,
            charge: None,
            closed: None,
            transfer: None,
            watched: None,
            conference: None,
            stream: None,
        }
    }

    pub fn serve(&mut self, mut subscriber: Subscriber) {
        if let Some(profile) = subscriber.profile.take() {
            (self.profile, self.provisioned) = (profile, true);
        }
        if let Some(setup) = &mut self.setup {
            setup.subscriber = subscriber;
        }
    }

    /// The served user's other identities, as far as registration and the HSS have told. With MSP,
    /// those of the call's profile.
    pub fn aliases(&self) -> impl Iterator<Item = &Identity> {
        self.all_aliases().filter(|alias| **alias != self.served && self.is_of_profile(alias))
    }

    fn all_aliases(&self) -> impl Iterator<Item = &Identity> {
        let registered = self
            .setup
            .iter()
            .flat_map(|setup| &setup.registration)
            .flat_map(|registration| &registration.identities);
        let told = self
            .setup
            .iter()
            .flat_map(|setup| &setup.subscriber.aliases)
            .flat_map(|aliases| aliases.iter());
        registered.chain(told)
    }

    pub fn owner(&self) -> Owner {
        self.owner
    }

    pub fn icid(&self) -> &str {
        self.charging.icid()
    }

    pub fn conference_deadline(&self) -> Moment {
        self.conference.as_ref().map_or(Moment::NEVER, |part| part.deadline)
    }

    pub fn deadline(&self) -> Moment {
        self.other_deadline().min(transfer::deadline(self)).min(malicious::deadline(self))
    }

    fn other_deadline(&self) -> Moment {
        let charge = self.charge.as_ref().map(|it| it.deadline());
        let Some(setup) = &self.setup else { return charge.unwrap_or(Moment::NEVER) };
        let others = [
            setup.announcement.as_ref().map(|it| it.deadline),
            setup.offer.as_ref().map(|it| it.deadline),
            setup.code.as_ref().map(|it| it.deadline),
            charge,
            self.detour.as_ref().map(|it| it.deadline),
        ];
        others
            .into_iter()
            .flatten()
            .fold(setup.diversion.no_reply.min(setup.waiting.expires), Moment::min)
    }

    /// Whether the party on this leg is the served user.
    fn serves(&self, leg: LegId) -> bool {
        match self.case {
            SessionCase::Originating => leg == LegId::INCOMING,
            SessionCase::Terminating => self.offered == Some(leg),
            SessionCase::Diverted => false,
        }
    }

    /// Only for the points of a call that come before its final response.
    fn setup(&self) -> &Setup {
        self.setup.as_ref().expect("the call is being set up")
    }

    fn setup_mut(&mut self) -> &mut Setup {
        self.setup.as_mut().expect("the call is being set up")
    }
}

impl Setup {
    fn uri(&self) -> Uri<'_> {
        self.uri.as_deref().and_then(Uri::parse).unwrap_or_else(|| self.request.uri())
    }
}

impl Context<'_> {
    fn decide(&mut self, decision: Decision) {
        self.around.notes.decisions.push(decision);
    }

    /// Notes why a service did nothing, if somebody is asking.
    fn skip(&mut self, service: Service, clause: &'static str, why: &'static str) {
        if self.around.notes.explain {
            self.decide(Decision::new(service, clause, Outcome::Skipped).because(why));
        }
    }

    /// One number for a call, however often it passes through here.
    fn call_key(&self) -> u64 {
        match self.state.icid() {
            "" => Lineage::of(self.state.setup().request.call_id()).0,
            icid => Lineage::of(icid).0,
        }
    }

    /// Counts the call towards the served user's being busy.
    fn engage(&mut self) {
        if self.state.engagement.is_none() {
            let call = self.call_key();
            self.around.presence.engage(self.state.line(), call);
            self.state.engagement = Some(call);
        }
    }

    /// Stops counting it, and tells those who wait for the user.
    fn disengage(&mut self) {
        let Some(call) = self.state.engagement.take() else { return };
        self.around.presence.release(self.state.line(), call);
        if let Some(queues) = self.around.presence.queues(self.state.line()) {
            self.around.notes.notices.push(completion::Notice::Released {
                user: queues.user.clone(),
                active: self.state.active,
            });
        }
    }

    /// Notes the answer, and if it is the served user's, whose call they have taken.
    fn note_answer(&mut self, leg: LegId) {
        self.state.answered = true;
        if !self.state.serves(leg) {
            return;
        }
        self.state.active = true;
        self.state.barred_media.forget_targets();
        let request = &self.state.setup().request;
        let caller = self.around.plan.identity(
            &request.address(Name::PAssertedIdentity).unwrap_or_else(|| request.from()).uri,
        );
        self.state.engagement.into_iter().for_each(|call| {
            self.around.presence.answer(self.state.line(), call, partner_key(&caller))
        });
    }

    /// Gives back all that the call holds outside itself.
    pub fn release(&mut self) {
        self.disengage();
        self.close_stream();
        self.leave_conference(500);
    }

    fn is_registered(&self) -> bool {
        let (setup, now) = (self.state.setup(), self.around.now);
        let ours = setup.registration.as_deref();
        !ours.is_some_and(|registration| registration.was_just_ended(now))
            && (setup.registration_state)
                .or_else(|| {
                    ours.is_some_and(|registration| registration.is_live(now)).then_some(true)
                })
                .or(setup.subscriber.registered)
                .unwrap_or(ours.is_none() && self.around.settings.diversion.assume_registered)
    }

    /// Where the served user is: as registered, or else as their own request says.
    fn location(&self) -> Location {
        let setup = self.state.setup();
        match setup
            .registration
            .as_ref()
            .filter(|registration| registration.is_live(self.around.now))
        {
            Some(registration) => registration.location,
            None if self.state.case == SessionCase::Originating => {
                Registration::locate(self.around.plan, &*setup.request)
            }
            None => Location::Home,
        }
    }

    fn warning(&self, text: &str) -> String {
        warning(self.around.plan, text)
    }
}
