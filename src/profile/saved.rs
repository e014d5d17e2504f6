//! What a checkpoint holds of a profile: the part that decides what each party may learn and do in
//! the dialog. It holds until the call ends. The rest is looked up again after a restart.

use std::sync::Arc;

use super::other_services::MaliciousIdentification;
use super::{
    Amount, Currency, DefaultBehaviour, Interlock, Mode, Multiple, Persona, Presentation, Profile,
    Provision, Restriction, RestrictionLevel, Reveal,
};
use crate::saved::{Reader, Saved, Writer, saved};

saved!(Provision { authorised, active });
saved!(Presentation { provision, overrides });
saved!(Restriction { provision, mode, default_behaviour, level });
saved!(MaliciousIdentification { provision, mode });
saved!(Multiple { default, registered, profiles; per_profile = Vec::new() });
saved!(Persona { id, numbers; services = Profile::empty() });
saved!(Interlock { network, code });
saved!(Amount(_));
saved!(enum Mode { 0 => Permanent, 1 => Temporary });
saved!(enum DefaultBehaviour { 0 => Restricted, 1 => NotRestricted });
saved!(enum RestrictionLevel { 0 => Identity, 1 => Headers });
saved!(enum Reveal { 0 => No, 1 => NotGruu, 2 => Yes });

impl Saved for Currency {
    fn save(&self, out: &mut Writer<'_>) {
        self.number().save(out);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        Self::from_number(from.take()?)
    }
}

type Lasting = (([Presentation; 2], [Restriction; 2]), (Provision, MaliciousIdentification));

impl Profile {
    fn lasting(&self) -> Lasting {
        (([self.oip, self.tip], [self.oir, self.tir]), (self.hold, self.malicious_identification))
    }

    fn with_lasting(mut self, lasting: Lasting, multiple: Option<Arc<Multiple>>) -> Self {
        (
            ([self.oip, self.tip], [self.oir, self.tir]),
            (self.hold, self.malicious_identification),
        ) = lasting;
        self.rare.multiple_profiles = multiple;
        self.rare.shrink();
        self
    }

    /// The subscriber's profile as it is now, for a call that has been restored with `saved`.
    pub fn continuing(self: Arc<Self>, saved: &Self) -> Arc<Self> {
        let multiple = &saved.rare.multiple_profiles;
        if self.lasting() == saved.lasting() && self.rare.multiple_profiles == *multiple {
            return self;
        }
        Arc::new(Arc::unwrap_or_clone(self).with_lasting(saved.lasting(), multiple.clone()))
    }
}

impl Saved for Profile {
    fn save(&self, out: &mut Writer<'_>) {
        self.lasting().save(out);
        self.rare.multiple_profiles.save(out);
    }

    fn load(from: &mut Reader<'_>) -> Option<Self> {
        Some(Self::empty().with_lasting(from.take()?, from.take()?))
    }
}
