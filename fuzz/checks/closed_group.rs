//! The body of closed user groups.

use crate::services::closed_group::body::{self, MEDIA_TYPE, Said};
use crate::sip::{Content, Headers};

/// A mark that is read is written back the same, and leaves no trace once it is taken out.
pub fn cug(input: &[u8]) {
    let Ok(Said { mark: Some(mark), .. }) = body::read(input) else { return };
    let mut content = Content::new().with_body("application/sdp", input);
    mark.attach(&mut content);
    let written = content.part(MEDIA_TYPE).map(body::read);
    assert_eq!(written, Some(Ok(Said { wish: None, mark: Some(mark) })));
    content.detach(MEDIA_TYPE);
    assert_eq!((content.sdp(), content.body()), (Some(input), input));
}
