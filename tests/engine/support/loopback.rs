//! An HTTP server on a loopback port, for the library's real client.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use serde_json::json;

use super::{DISCOVERY, INTROSPECTION, KEYS, Signer};

#[derive(Default)]
struct State {
    /// For a path: the status line and any headers, and the body. Other paths are never answered.
    replies: HashMap<String, (String, String)>,
    /// Each request, whole.
    requests: Vec<String>,
}

pub struct Server {
    pub origin: String,
    state: Arc<Mutex<State>>,
}

impl Server {
    /// Serves a discovery document and this key, until the tests end.
    pub fn start(key: &Signer) -> Server {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        let document = json!({
            "issuer": origin,
            "jwks_uri": format!("{origin}{KEYS}"),
            "introspection_endpoint": format!("{origin}{INTROSPECTION}"),
        });
        let server = Server { origin, state: Arc::default() };
        server.reply(DISCOVERY, "200 OK", document);
        server.publish(key);
        let state = Arc::clone(&server.state);
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let state = Arc::clone(&state);
                thread::spawn(move || answer(&stream, &state));
            }
        });
        server
    }

    pub fn publish(&self, key: &Signer) {
        self.reply(KEYS, "200 OK", json!({"keys": [key.jwk()]}));
    }

    pub fn reply(&self, path: &str, head: &str, body: impl ToString) {
        self.state
            .lock()
            .unwrap()
            .replies
            .insert(path.to_owned(), (head.to_owned(), body.to_string()));
    }

    pub fn requests(&self, path: &str) -> Vec<String> {
        let requests = self.state.lock().unwrap().requests.clone();
        requests.into_iter().filter(|request| request.split(' ').nth(1) == Some(path)).collect()
    }
}

fn answer(mut stream: &TcpStream, state: &Mutex<State>) -> io::Result<()> {
    let (mut reader, mut request) = (BufReader::new(stream), String::new());
    while reader.read_line(&mut request)? > "\r\n".len() {}
    let length =
        request.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    reader.by_ref().take(length.unwrap_or(0)).read_to_string(&mut request)?;
    let reply = {
        let mut state = state.lock().unwrap();
        state.requests.push(request.clone());
        request.split(' ').nth(1).and_then(|path| state.replies.get(path)).cloned()
    };
    match reply {
        Some((head, body)) => {
            write!(
                stream,
                "HTTP/1.1 {head}\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}",
                body.len()
            )
        }
        None => io::copy(&mut reader, &mut io::sink()).map(drop),
    }
}
