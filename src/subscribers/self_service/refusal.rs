//! Why a user's change is not made. The messages are fit to show to that user.

use std::time::Duration;

use crate::profile;
use crate::subscribers::Error;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the operator bars managing services")]
    ManagementBarred,
    /// With the name of the service.
    #[error("{0} is not provisioned")]
    NotAuthorised(&'static str),
    #[error("{0} is permanent")]
    Permanent(&'static str),
    #[error("only the operator can change that")]
    OperatorsPart,
    #[error("calls cannot be forwarded to {target}: {why}")]
    Target { target: String, why: BadTarget },
    #[error("a service may have at most {0} rules")]
    TooManyRules(usize),
    #[error("the barring password is required")]
    PasswordRequired,
    #[error("the barring password is wrong")]
    WrongPassword,
    #[error("the barring password was wrong too often; the operator can set a new one")]
    PasswordLocked,
    /// The user asks to change a password that the operator has not set.
    #[error("there is no barring password")]
    NoPassword,
    #[error("{0}")]
    UnfitPassword(&'static str),
    /// With how long to wait.
    #[error("too many changes; try again later")]
    TooFrequent(Duration),
    /// The result is not a valid profile, or not one that the stored form can hold.
    #[error(transparent)]
    Invalid(#[from] profile::Error),
    #[error("the user is not known")]
    UnknownUser,
    /// With the cause, which is for the log and not for the user.
    #[error("the settings cannot be reached now; try again later")]
    Unavailable(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadTarget {
    #[error("it is the user's own number")]
    Own,
    #[error("it is an emergency number")]
    Emergency,
    #[error("it is a dial code, or starts with one")]
    Code,
    #[error("the operator bars it")]
    Barred,
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(error) => Self::Invalid(error),
            Error::Barred { target, .. } => Self::Target { target, why: BadTarget::Barred },
            Error::UnknownUser => Self::UnknownUser,
            Error::Corrupt(cause) => {
                Self::Unavailable(format!("the profile is corrupt: {}", cause.without_values()))
            }
            Error::Refused(_) | Error::Unavailable(_) | Error::CannotList => {
                Self::Unavailable(error.to_string())
            }
        }
    }
}
