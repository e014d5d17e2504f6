//! Request bodies, within a size and a time limit.

use std::future::poll_fn;
use std::pin::Pin;
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::{HeaderMap, StatusCode, header};

/// The longest pause in a body. An import holds up other writers for as long as it runs.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the body came too slowly")]
    Slow,
    #[error("the body was cut short")]
    CutShort,
    #[error("the body is over the limit of {0} bytes")]
    TooLarge(usize),
}

impl Error {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::Slow => StatusCode::REQUEST_TIMEOUT,
            Self::CutShort => StatusCode::BAD_REQUEST,
            Self::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
        }
    }
}

pub struct Limited {
    body: Body,
    limit: usize,
    received: usize,
}

impl Limited {
    pub fn new(body: Body, limit: usize) -> Self {
        Self { body, limit, received: 0 }
    }

    pub async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        self.check(self.body.size_hint().lower())?;
        let frame = poll_fn(|context| Pin::new(&mut self.body).poll_frame(context));
        let frame = tokio::time::timeout(PATIENCE, frame).await.map_err(|_| Error::Slow)?;
        let frame = frame.transpose().map_err(|_| Error::CutShort)?;
        let data = frame.map(|frame| frame.into_data().unwrap_or_default());
        self.received += data.as_ref().map_or(0, Bytes::len);
        self.check(0)?;
        Ok(data)
    }

    pub async fn whole(mut self) -> Result<Vec<u8>, Error> {
        let mut whole = Vec::new();
        while let Some(data) = self.next().await? {
            whole.extend_from_slice(&data);
        }
        Ok(whole)
    }

    fn check(&self, still_to_come: u64) -> Result<(), Error> {
        if still_to_come.saturating_add(self.received as u64) > self.limit as u64 {
            return Err(Error::TooLarge(self.limit));
        }
        Ok(())
    }
}

/// Without parameters, in lower case; empty if there is none.
pub fn media_type(headers: &HeaderMap) -> String {
    let value = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    value.and_then(|value| value.split(';').next()).unwrap_or_default().trim().to_ascii_lowercase()
}
