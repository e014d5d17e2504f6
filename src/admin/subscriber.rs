//! `/api/v1/subscribers/{identity}`.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde_json::{Value, json};

use super::access::Role;
use super::audit::Changed;
use super::row::Shortcuts;
use super::{Failure, replace};
use crate::current::Current;
use crate::http::body::{self, Limited};
use crate::http::conditions::Conditions;
use crate::numbering::{Identity, Plan};
use crate::profile::{self, Documents, MAX_DOCUMENT_BYTES, Profile, Unique, text};
use crate::sip::syntax::{self, Params};
use crate::spending::Books;
use crate::subscribers::{Applied, Error, Subscribers};
use crate::xcap;

type Named = Result<Path<String>, PathRejection>;

fn no_profile(identity: &Identity) -> Failure {
    Failure::new(StatusCode::NOT_FOUND, format!("{} has no profile", identity.short()))
}

/// It follows from what the profile says, so it is the same in every form and on every node.
fn entity_tag(profile: &Profile) -> String {
    xcap::entity_tag(&profile.to_json().to_string())
}

/// The conditions are checked on the very documents that are changed, so no writer slips between.
async fn update(
    subscribers: &Subscribers,
    identity: &Identity,
    headers: &HeaderMap,
    change: impl Fn(&mut Documents, &Plan) -> Result<(), profile::Error> + Send + Sync + 'static,
) -> Result<(Applied, Changed), Failure> {
    let (conditions, unmet) = (Conditions::of(headers), Arc::new(OnceLock::new()));
    let before = Current::default();
    let (noted, seen) = (unmet.clone(), before.clone());
    let guarded = move |documents: &mut Documents, plan: &Plan| {
        if !conditions.is_empty() {
            let verdict = match documents.read(plan)? {
                Some(profile) => conditions.allow_write(&entity_tag(&profile)),
                None => conditions.allow_creation(),
            };
            verdict.map_err(|why| profile::Error::invalid("", noted.get_or_init(|| why)))?;
        }
        seen.set(documents.read(plan).ok().flatten());
        change(documents, plan)
    };
    let outcome = subscribers.update(identity, guarded).await;
    let failure =
        |error: Error| unmet.get().map_or_else(|| error.into(), |why| Failure::from(*why));
    let applied = outcome.map_err(failure)?;
    let changed = differences(Option::as_ref(&before.get()), applied.profile.as_deref());
    Ok((applied, changed))
}

/// The keys of the JSON form whose values differ.
fn differences(before: Option<&Profile>, after: Option<&Profile>) -> Changed {
    let both = [before, after].map(|profile| profile.unwrap_or(&Profile::initial()).to_json());
    let keys = both.iter().filter_map(Value::as_object).flat_map(|object| object.keys());
    let differing: BTreeSet<_> = keys.filter(|key| both[0][key] != both[1][key]).collect();
    Changed::Profile { changed: differing.into_iter().cloned().collect() }
}

pub async fn get(
    State(subscribers): State<Subscribers>,
    Extension(role): Extension<Role>,
    named: Named,
    headers: HeaderMap,
) -> Result<Response, Failure> {
    let (plan, identity) = (subscribers.plan(), subscribers.plan().parse(&named?)?);
    let documents = subscribers.read(&identity).await?;
    let mut profile =
        documents.read(plan).map_err(Error::Corrupt)?.ok_or_else(|| no_profile(&identity))?;
    if let (Role::Reader, Some(access)) = (role, &mut profile.access) {
        (access.barring_password, access.ut_login) = (None, None);
    }
    let (media_type, text) = if preference(&headers, "xml") > preference(&headers, "json") {
        ("application/xml", profile::xml_file(&documents.to_xml(plan)?))
    } else {
        ("application/json", format!("{:#}\n", profile.to_json()))
    };
    let tag = [(header::ETAG, format!("\"{}\"", entity_tag(&profile)))];
    Ok(([(header::CONTENT_TYPE, media_type), (header::VARY, "accept")], tag, text).into_response())
}

/// The quality that Accept gives to the types that end in `form`.
fn preference(headers: &HeaderMap, form: &str) -> f32 {
    let values = headers.get_all(header::ACCEPT).iter().filter_map(|value| value.to_str().ok());
    let ranges = values.flat_map(syntax::list).map(Params::after);
    ranges
        .filter(|(range, _)| range.to_ascii_lowercase().ends_with(form))
        .map(|(_, params)| params.get("q").and_then(|quality| quality.parse().ok()).unwrap_or(1.0))
        .fold(0.0, f32::max)
}

pub async fn put(
    State(subscribers): State<Subscribers>,
    named: Named,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Failure> {
    let identity = subscribers.plan().parse(&named?)?;
    let text = text::decode(&Limited::new(body, MAX_DOCUMENT_BYTES).whole().await?)?;
    let is_xml = match body::media_type(&headers).as_str() {
        declared if declared.ends_with("xml") => true,
        declared if declared.ends_with("json") => false,
        // What curl sends unless it is told.
        "" | "application/x-www-form-urlencoded" => text.trim_start().starts_with('<'),
        _ => {
            let message = "send application/xml or application/json";
            return Err(Failure::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, message));
        }
    };
    let applied = if is_xml {
        update(&subscribers, &identity, &headers, move |it, plan| it.replace_xml(&text, plan))
            .await?
    } else {
        let Unique(json) = serde_json::from_str(&text)
            .map_err(|error| profile::Error::invalid("not valid JSON", error))?;
        // What is wrong in itself is refused without asking the HSS.
        Profile::from_json(&json, subscribers.plan())?;
        let change = move |it: &mut Documents, plan: &Plan| replace::with_json(it, &json, plan);
        update(&subscribers, &identity, &headers, change).await?
    };
    Ok(written(&identity, applied))
}

pub async fn patch(
    State(subscribers): State<Subscribers>,
    named: Named,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Failure> {
    let identity = subscribers.plan().parse(&named?)?;
    let text = text::decode(&Limited::new(body, MAX_DOCUMENT_BYTES).whole().await?)?;
    let shortcuts: Shortcuts = serde_json::from_str(&text).map_err(Failure::bad_request)?;
    let applied =
        update(&subscribers, &identity, &headers, move |it, plan| shortcuts.apply(it, plan))
            .await?;
    Ok(written(&identity, applied))
}

fn written(identity: &Identity, (applied, changed): (Applied, Changed)) -> Response {
    tracing::info!(subscriber = %identity.masked(), "profile written");
    let status = if applied.existed { StatusCode::OK } else { StatusCode::CREATED };
    let answer = json!({ "identity": identity.short(), "warnings": applied.warnings });
    (status, Extension(changed), Json(answer)).into_response()
}

pub async fn delete(
    State(subscribers): State<Subscribers>,
    Extension(spending): Extension<Arc<dyn Books>>,
    named: Named,
    headers: HeaderMap,
) -> Result<StatusCode, Failure> {
    let identity = subscribers.plan().parse(&named?)?;
    let clear = |documents: &mut Documents, _: &_| {
        documents.clear();
        Ok(())
    };
    if !update(&subscribers, &identity, &headers, clear).await?.0.existed {
        return Err(no_profile(&identity));
    }
    super::spending::forget(&*spending, &identity).await;
    tracing::info!(subscriber = %identity.masked(), "profile deleted");
    Ok(StatusCode::NO_CONTENT)
}
