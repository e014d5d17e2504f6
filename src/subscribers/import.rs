//! Many changes at once: all of them, or none if any is bad.

use foldhash::HashSet;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::{Applied, Edit, Error, Subscribers};
use crate::numbering::Identity;
use crate::profile;

/// Further problems and warnings are only counted.
const MAX_REPORTED: usize = 100;

pub struct Row {
    pub line: usize,
    pub identity: Identity,
    pub edit: Edit,
}

pub enum Step<T = Row> {
    Rows(Vec<Result<T, Problem>>),
    /// Without this the input was cut short, and nothing is applied.
    End,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Problem {
    pub line: usize,
    /// The key or column at fault, or a place in the row's document.
    pub field: Option<String>,
    pub message: String,
}

impl Problem {
    pub fn new(line: usize, error: impl Into<Error>) -> Self {
        match error.into() {
            Error::Invalid(profile::Error::Invalid { place, problem }) => {
                Self { line, field: Some(place), message: problem }
            }
            other => Self { line, field: None, message: other.to_string() },
        }
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Report {
    pub rows: usize,
    /// Rows for subscribers that had no profile.
    pub new: usize,
    pub bad: usize,
    pub applied: usize,
    pub problems: Vec<Problem>,
    pub warnings: Vec<Problem>,
}

#[derive(Default)]
pub(super) struct Checker {
    report: Report,
    seen: HashSet<Identity>,
}

impl Checker {
    /// Passes a row on unless it is bad or names a subscriber again.
    pub fn admit<T>(&mut self, item: Result<T, Problem>, row: fn(&T) -> &Row) -> Option<T> {
        self.report.rows += 1;
        let item = item.map_err(|problem| self.reject(problem)).ok()?;
        let row = row(&item);
        if !self.seen.insert(row.identity.clone()) {
            let message = format!("{} is in an earlier row too", row.identity.short());
            self.reject(Problem { line: row.line, field: Some("identity".into()), message });
            return None;
        }
        Some(item)
    }

    pub fn record(&mut self, line: usize, outcome: Result<Applied, Error>) -> Option<Applied> {
        let applied = outcome.map_err(|error| self.reject(Problem::new(line, error))).ok()?;
        self.report.new += usize::from(!applied.existed);
        let room = MAX_REPORTED - self.report.warnings.len();
        let warnings = applied.warnings.iter().take(room).cloned();
        self.report.warnings.extend(warnings.map(|message| Problem { line, field: None, message }));
        Some(applied)
    }

    fn reject(&mut self, problem: Problem) {
        self.report.bad += 1;
        if self.report.problems.len() < MAX_REPORTED {
            self.report.problems.push(problem);
        }
    }

    pub fn is_clean(&self) -> bool {
        self.report.bad == 0
    }

    pub fn finish(mut self, applied: usize) -> Report {
        self.report.problems.sort_by_key(|problem| problem.line);
        Report { applied, ..self.report }
    }
}

impl Subscribers {
    /// In the store this is one transaction. Sh and Redis have none, so there every row is first tried
    /// on the current data; a write that still fails stops the rest, and the report tells.
    pub async fn import(
        &self,
        mut steps: mpsc::Receiver<Step>,
        dry_run: bool,
    ) -> Result<Report, Error> {
        if let Some(local) = self.backend.local() {
            return local.import(steps, dry_run).await;
        }
        let (mut checker, mut good) = (Checker::default(), Vec::new());
        loop {
            let rows = match steps.recv().await {
                Some(Step::Rows(rows)) => rows,
                Some(Step::End) => break,
                None => return Ok(checker.finish(0)),
            };
            let rows: Vec<_> =
                rows.into_iter().filter_map(|row| checker.admit(row, |row| row)).collect();
            for rows in rows.chunks(self.backend.rows_in_flight()) {
                for (line, outcome) in self.each(rows, true).await {
                    if let Err(Error::Unavailable(cause)) = outcome {
                        return Err(Error::Unavailable(cause));
                    }
                    checker.record(line, outcome);
                }
            }
            good.extend(rows);
        }
        let mut applied = 0;
        for rows in good.chunks(self.backend.rows_in_flight()) {
            if dry_run || !checker.is_clean() {
                break;
            }
            for (line, outcome) in self.each(rows, false).await {
                match outcome {
                    Ok(_) => applied += 1,
                    Err(error) => checker.reject(Problem::new(line, error)),
                }
            }
        }
        Ok(checker.finish(applied))
    }

    async fn each(&self, rows: &[Row], only_try: bool) -> Vec<(usize, Result<Applied, Error>)> {
        let mut tasks = JoinSet::new();
        for Row { line, identity, edit } in rows {
            let (line, identity, edit) = (*line, identity.clone(), edit.clone());
            let backend = self.backend.clone();
            tasks.spawn(async move {
                if only_try {
                    (line, backend.rehearse(&identity, edit).await)
                } else {
                    (line, backend.update(&identity, edit).await)
                }
            });
        }
        tasks.join_all().await
    }
}
