//! What a route demands, so that it passes no token that a formula could refuse.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::alternatives::{Alternatives, Demand};
use super::tokens::{Carried, Judge, Survey};
use super::work::Work;
use crate::cli::import::model::{Comparison, Formula, Import, Origin, Providers};

/// About what a ruling and its route cost beside the formula, in steps of work.
const RULING_STEPS: usize = 200;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Auth {
    None,
    Try,
    Optional,
    Required,
    Deny,
}

#[derive(PartialEq, Eq, Hash)]
pub struct Verdict {
    pub auth: Auth,
    /// Providers, each with those of its tokens that pass.
    pub tokens: Vec<(usize, Alternatives)>,
    /// Istio's request principal is an issuer and a subject.
    pub needs_subject: bool,
}

pub struct Ruling {
    pub verdict: Rc<Verdict>,
    pub origins: BTreeSet<Origin>,
    /// Whether the cases did not all have this verdict.
    pub is_compromise: bool,
    pub allows_preflight: bool,
}

/// Which requests pass.
#[derive(PartialEq)]
struct Passing {
    without_token: bool,
    with_bad_token: bool,
    tokens: Vec<(usize, Alternatives)>,
}

/// Rules on requests that must share a route. Each case is what is left of the formula for some.
pub fn rule(cases: &[Formula], import: &mut Import<'_>, work: &Work) -> Result<Ruling, String> {
    work.spend(RULING_STEPS)?;
    let surveys: Vec<Survey> = cases.iter().map(survey).collect();
    let requirements = surveys.iter().flat_map(|survey| &survey.requirements);
    let declared: BTreeSet<usize> =
        requirements.flat_map(|own| &own.verifications).map(|own| own.declared).collect();
    let providers = &import.providers;
    let candidates: BTreeSet<usize> =
        declared.iter().filter_map(|&own| providers.merged_from(own)).collect();
    let (mut all, mut allows_preflight) = (Vec::new(), true);
    for (case, survey) in cases.iter().zip(&surveys) {
        let requirements = &survey.requirements;
        let judge = Judge {
            carried: Carried::Preflight,
            must_be_sure: true,
            requirements,
            providers,
            work,
        };
        allows_preflight &= judge.tokens(case, true)?.is_all();
        let sure = passing(case, judge, &candidates)?;
        if !survey.unknowns.is_empty()
            && sure != passing(case, Judge { must_be_sure: false, ..judge }, &candidates)?
        {
            survey.unknowns.iter().for_each(|unknown| import.notes.lose(unknown));
        }
        all.push(sure);
    }
    expect_issuers(&declared, providers)?;
    let mut tokens = Vec::new();
    for (position, &provider) in candidates.iter().enumerate() {
        let parts =
            all.iter().filter_map(|own| own.tokens.get(position)).map(|(_, own)| own.clone());
        tokens.push((provider, Alternatives::all(parts.collect(), work)?));
    }
    let passing = Passing {
        without_token: all.iter().all(|own| own.without_token),
        with_bad_token: all.iter().all(|own| own.with_bad_token),
        tokens,
    };
    Ok(Ruling {
        is_compromise: all.iter().any(|own| *own != passing),
        verdict: Rc::new(verdict(passing, work)?),
        origins: surveys.into_iter().flat_map(|survey| survey.origins).collect(),
        allows_preflight,
    })
}

fn survey(formula: &Formula) -> Survey {
    let mut survey = Survey::default();
    survey.add(formula);
    survey
}

fn passing(
    case: &Formula,
    judge: Judge<'_>,
    candidates: &BTreeSet<usize>,
) -> Result<Passing, String> {
    let with = |carried| Judge { carried, ..judge }.tokens(case, true);
    let tokens =
        candidates.iter().map(|&provider| Ok((provider, with(Carried::TokenOf(provider))?)));
    Ok(Passing {
        without_token: with(Carried::Nothing)?.is_all(),
        with_bad_token: with(Carried::BadToken)?.is_all(),
        tokens: tokens.collect::<Result<_, String>>()?,
    })
}

fn expect_issuers(declared: &BTreeSet<usize>, providers: &Providers) -> Result<(), String> {
    let has_none = |number: &&usize| {
        let merged = providers.merged_from(**number).and_then(|own| providers.merged.get(own));
        merged.is_some_and(|provider| provider.issuers.is_empty())
    };
    match declared.iter().find(has_none).and_then(|&number| providers.declared(number)) {
        Some(provider) => Err(provider.ask_for_issuer()),
        None => Ok(()),
    }
}

fn verdict(passing: Passing, work: &Work) -> Result<Verdict, String> {
    let is_about_subject = |demand: &Demand| {
        demand.condition.claim.is("sub") && demand.condition.comparison == Comparison::Present
    };
    let (mut tokens, mut needs_subject) = (Vec::new(), false);
    for (provider, Alternatives(mut alternatives)) in passing.tokens {
        // No route is kept open just for tokens that lack a subject.
        alternatives
            .retain(|own| !own.iter().any(|demand| demand.is_negated && is_about_subject(demand)));
        needs_subject |= alternatives.iter().flatten().any(is_about_subject);
        alternatives.iter_mut().for_each(|own| own.retain(|demand| !is_about_subject(demand)));
        tokens.push((provider, Alternatives(alternatives).simplified(work)?));
    }
    let auth = match (passing.without_token, passing.with_bad_token) {
        (true, true) if tokens.is_empty() => Auth::None,
        (true, true) => Auth::Try,
        (true, false) => Auth::Optional,
        _ if tokens.iter().all(|(_, own)| own.is_none()) => Auth::Deny,
        _ => Auth::Required,
    };
    // With `try`, the tokens of a provider that is left out would pass as bad ones.
    tokens.retain(|(_, own)| auth == Auth::Try || !own.is_none());
    Ok(Verdict { auth, tokens, needs_subject })
}
