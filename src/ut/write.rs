//! PUT, DELETE and POST of the simservs document.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use axum::body::Body;
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};

use super::simservs::View;
use super::{Failure, Ut, schema, tagged};
use crate::http::body::{self, Limited};
use crate::http::conditions::Conditions;
use crate::numbering::{Identity, Plan};
use crate::profile::{Form, Profile};
use crate::subscribers::self_service::{Refusal, set_password};
use crate::xcap::{self, Conflict, SERVICES, Selector, Terminal};

const MAX_BODY_BYTES: usize = 128 << 10;
/// A document that the operator has made longer may still grow by a deactivation or a longer target.
const MAX_DOCUMENT_BYTES: usize = 256 << 10;
const SLACK_BYTES: usize = 64;
/// For the whole of a body.
const PATIENCE: Duration = Duration::from_secs(10);

enum Edit {
    Document(String),
    Put(Selector, String),
    Delete(Selector),
}

impl Edit {
    fn apply(
        &self,
        view: &View,
        profile: &mut Profile,
        plan: &Plan,
    ) -> Result<StatusCode, xcap::Error> {
        let (edited, is_new) = match self {
            Self::Document(text) => (text.clone(), false),
            Self::Put(selector, body) => xcap::put(&view.text, selector, body)?,
            Self::Delete(selector) => (xcap::delete(&view.text, selector)?, false),
        };
        view.take(&edited, matches!(self, Self::Delete(_)), profile, plan)?;
        Ok(if is_new { StatusCode::CREATED } else { StatusCode::OK })
    }
}

async fn text(request: &Parts, body: Body, media_type: &str) -> Result<String, Failure> {
    if body::media_type(&request.headers) != media_type {
        let phrase = format!("Content-Type must be {media_type}");
        return Err(Failure::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, phrase));
    }
    let whole = tokio::time::timeout(PATIENCE, Limited::new(body, MAX_BODY_BYTES).whole()).await;
    Ok(xcap::decode(&whole.unwrap_or(Err(body::Error::Slow))?)?)
}

impl Ut {
    pub(super) async fn write(
        &self,
        request: &Parts,
        body: Body,
        owner: &Identity,
        password: Option<String>,
        selector: Option<Selector>,
    ) -> Result<Response, Failure> {
        let edit = match (&request.method, selector) {
            (&Method::DELETE, Some(selector)) => Edit::Delete(selector),
            (&Method::DELETE, None) => {
                let phrase = "only the operator can withdraw services";
                return Err(Conflict::Constraint.because(phrase).into());
            }
            (&Method::POST, _) => {
                let new = schema::new_password(&text(request, body, SERVICES.media_type).await?)?;
                return self.change_password(owner, password, new).await;
            }
            (_, None) => Edit::Document(text(request, body, SERVICES.media_type).await?),
            (_, Some(selector)) => {
                let is_element = selector.terminal == Terminal::Element;
                let media_type = if is_element { xcap::ELEMENT } else { xcap::ATTRIBUTE };
                Edit::Put(selector, text(request, body, media_type).await?)
            }
        };
        let (conditions, defaults) = (Conditions::of(&request.headers), self.defaults());
        let outcome = Arc::new(Mutex::new((StatusCode::OK, Form::Json)));
        let noted = outcome.clone();
        // The conditions are checked on the very profile that is changed, so no writer slips between.
        let change = move |profile: &mut Profile, form, plan: &Plan| {
            let view = View::new(profile, form, defaults);
            conditions.allow_write(&xcap::entity_tag(&view.text))?;
            let status = edit.apply(&view, profile, plan)?;
            let limit = MAX_DOCUMENT_BYTES.max(view.text.len() + SLACK_BYTES);
            if View::new(profile, form, defaults).text.len() > limit {
                let phrase = format!("the document would be over {MAX_DOCUMENT_BYTES} bytes long");
                return Err(Conflict::Constraint.because(phrase).into());
            }
            *noted.lock().unwrap_or_else(PoisonError::into_inner) = (status, form);
            Ok::<_, Failure>(())
        };
        let profile = self.self_service.change(owner, password, change).await?;
        let (status, form) = *outcome.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(tagged(status, &xcap::entity_tag(&View::new(&profile, form, defaults).text)))
    }

    /// Without a new password, the old one is only checked.
    async fn change_password(
        &self,
        owner: &Identity,
        old: Option<String>,
        new: Option<String>,
    ) -> Result<Response, Failure> {
        let change = move |profile: &mut Profile, _, _: &Plan| match &new {
            Some(new) => set_password(profile, new),
            None => profile.barring_password().map(drop).ok_or(Refusal::NoPassword),
        };
        let old = old.ok_or(Refusal::PasswordRequired)?;
        self.self_service.change(owner, Some(old), change).await?;
        Ok(StatusCode::OK.into_response())
    }
}
