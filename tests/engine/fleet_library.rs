//! The library and `explain` follow a real hub.
#![cfg(feature = "cli")]

use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant, SystemTime};

use serde_json::{Value, json};
use tokengate::internals::Time;
use tokengate::{Options, Validator};

use crate::fleet_following::config;
use crate::library::code;
use crate::support::*;

struct RealHub {
    config: Value,
    folder: PathBuf,
    process: Option<Child>,
}

impl RealHub {
    fn start(signer: &Signer) -> RealHub {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let name = format!("hub-{}-{}", std::process::id(), address.port());
        let folder = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(name);
        let config = config(signer, json!({"url": format!("http://{address}"), "replay": true}));
        std::fs::create_dir_all(&folder).unwrap();
        std::fs::write(folder.join("config.json"), config.to_string()).unwrap();
        let mut hub = RealHub { config, folder, process: None };
        let mut command = hub.command(&["hub", "--listen", &address.to_string()]);
        hub.process = Some(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
        wait_until(|| TcpStream::connect(address).is_ok());
        hub
    }

    fn command(&self, words: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tokengate"));
        command.args(words).arg("config.json").current_dir(&self.folder).env_clear();
        command.env("TOKENGATE_ADMIN_SECRET", "a secret for the operator");
        command
    }

    fn revoke(&self, option: &str, id: &str) {
        assert!(self.command(&["revoke", option, id]).output().unwrap().status.success());
    }

    fn explain(&self, words: &[&str]) -> Value {
        let output = self.command(&[&["explain", "--json"], words].concat()).output().unwrap();
        serde_json::from_slice(&output.stdout).unwrap()
    }

    fn validator(&self) -> Validator {
        Validator::new(self.config.to_string()).unwrap()
    }

    fn stop(&mut self) {
        let _ = self.process.take().map(|mut process| (process.kill(), process.wait()));
    }
}

impl Drop for RealHub {
    fn drop(&mut self) {
        self.stop();
        let _ = std::fs::remove_dir_all(&self.folder);
    }
}

fn wait_until(is_so: impl Fn() -> bool) {
    let began = Instant::now();
    while !is_so() {
        assert!(began.elapsed() < Duration::from_secs(60), "it never happened");
        std::thread::sleep(Duration::from_millis(20));
    }
}

fn now() -> u64 {
    Time::from(SystemTime::now()).whole_seconds()
}

fn token(signer: &Signer, claims: Value) -> String {
    signer.token(with(json!({"iat": now(), "exp": now() + 600}), claims))
}

#[test]
fn a_validator_knows_earlier_revocations_at_once_and_later_ones_soon() {
    let signer = Signer::named("a");
    let mut hub = RealHub::start(&signer);
    hub.revoke("--jti", "earlier");
    let validator = hub.validator();
    let verdict = |jti| code(&validator, &token(&signer, json!({"jti": jti})), &Options::new());
    assert_eq!((verdict("earlier"), verdict("later")), ("token_revoked", "ok"));
    hub.revoke("--jti", "later");
    wait_until(|| verdict("later") == "token_revoked");
    hub.stop();
    assert_eq!(verdict("good"), "ok");
    assert_eq!(
        code(&hub.validator(), &token(&signer, json!({})), &Options::new()),
        "hub_unavailable"
    );
}

#[test]
fn explain_spends_no_proof_and_validators_spend_it_once() {
    let (signer, key) = (Signer::named("a"), Signer::new("EdDSA", ""));
    let hub = RealHub::start(&signer);
    let token = token(&signer, json!({"cnf": {"jkt": key.thumbprint()}}));
    let (proof, url) =
        (key.proof(&token, json!({}), json!({"iat": now()})), "https://api.example/");
    let headers = [format!("authorization: DPoP {token}"), format!("dpop: {proof}")];
    let report = hub.explain(&["--url", url, "-H", &headers[0], "-H", &headers[1]]);
    assert_eq!(report["allowed"], true, "{report}");
    let options = Options::new().dpop(&proof, "GET", url);
    assert_eq!([(); 2].map(|()| code(&hub.validator(), &token, &options)), ["ok", "dpop_replay"]);
}

#[test]
fn explain_says_what_revoked_a_token_and_when_or_why_it_cannot() {
    let signer = Signer::named("a");
    let mut hub = RealHub::start(&signer);
    let token = token(&signer, json!({"sid": "s"}));
    hub.revoke("--session", "s");
    let report = hub.explain(&["--token", &token]);
    let found = report["checks"].as_array().unwrap().last().unwrap()["found"].as_str().unwrap();
    assert_eq!(report["code"], "token_revoked");
    assert!(found.starts_with("its session was revoked by tokengate revoke at 2"), "{found}");
    hub.stop();
    let report = hub.explain(&["--token", &token]);
    assert_eq!(report["code"], "hub_unavailable");
    assert!(report["hints"].to_string().contains("cannot read the revocations"), "{report}");
}
