//! The store for many hubs: Redis or Valkey, which orders, replicates and expires.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use redis::io::tcp::TcpSettings;
use redis::{
    Client, Connection, FromRedisValue, IntoConnectionInfo, RedisError, RedisResult, Script, Value,
};

use super::interface::{Position, Store, StoreError, VERSION};
use crate::fleet::protocol::{Spend, Spent};
use crate::jose::base64;

const VERSION_KEY: &str = "tokengate:version";
/// A stream. Each entry has the one field `record`.
const REVOCATIONS_KEY: &str = "tokengate:1:revocations";
/// Before a proof's digest in base64url. The value is the spender.
const PROOF_PREFIX: &str = "tokengate:1:proof:";

/// For connecting, and for each reply. A sender waits about 5 s for the hub.
const TIMEOUT: Duration = Duration::from_secs(3);
/// For replicas to confirm a write, within that time.
const REPLICA_WAIT_MS: u64 = 2000;

/// Takes the version, the limit and the records. It writes even with no record, so that a `WAIT`
/// after it covers those that other hubs have added.
const APPEND: &str = "
local version = redis.call('GET', KEYS[1])
if version and version ~= ARGV[1] then return redis.error_reply('ERR the store has another version') end
if #ARGV > 2 and redis.call('XLEN', KEYS[2]) + #ARGV - 2 > tonumber(ARGV[2]) then return 0 end
redis.call('SET', KEYS[1], ARGV[1])
for i = 3, #ARGV do redis.call('XADD', KEYS[2], '*', 'record', ARGV[i]) end
return 1";

/// Takes a spender and seconds for each key. A spender that comes again writes again, for `WAIT`.
const SPEND: &str = "
local outcomes = {}
for i, key in ipairs(KEYS) do
  local spender, holder = ARGV[2 * i - 1], redis.call('GET', key)
  outcomes[i] = (not holder or holder == spender) and 1 or 0
  if outcomes[i] == 1 then redis.call('SET', key, spender, 'EX', ARGV[2 * i]) end
end
return outcomes";

type StreamEntry = (String, HashMap<String, Vec<u8>>);

pub struct RedisStore {
    client: Client,
    /// How many must have a write before it counts.
    replicas: u16,
    idle: Mutex<Vec<Connection>>,
    append: Script,
    spend: Script,
}

impl RedisStore {
    pub fn new(url: &str, replicas: u16) -> Result<RedisStore, String> {
        let client = url.into_connection_info().and_then(|info| {
            // One call less to wait for when the server hangs.
            let settings = info.redis_settings().clone().set_skip_set_lib_name();
            let info = info.set_redis_settings(settings);
            Client::open(info.set_tcp_settings(TcpSettings::default().set_nodelay(true)))
        });
        let form = "the store's URL must be redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE], or \
                    rediss:// for TLS, with the password percent-encoded";
        Ok(RedisStore {
            client: client.map_err(|_| form)?,
            replicas,
            idle: Mutex::default(),
            append: Script::new(APPEND),
            spend: Script::new(SPEND),
        })
    }

    /// A connection that failed is never used again: the name may lead to a new primary by then.
    /// One that died while idle gets a second try, which every write here can bear.
    fn with<T>(&self, work: impl Fn(&mut Connection) -> RedisResult<T>) -> Result<T, StoreError> {
        let run = |mut connection: Connection| {
            let result = work(&mut connection)?;
            self.idle().push(connection);
            Ok(result)
        };
        let idle = self.idle().pop();
        let result = match idle.map(run) {
            Some(Err(error)) if RedisError::is_connection_dropped(&error) => None,
            other => other,
        };
        result.unwrap_or_else(|| run(self.connect()?)).map_err(|error| {
            self.idle().clear();
            self.explain(&error)
        })
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Connection>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn connect(&self) -> RedisResult<Connection> {
        let connection = self.client.get_connection_with_timeout(TIMEOUT)?;
        connection.set_read_timeout(Some(TIMEOUT))?;
        connection.set_write_timeout(Some(TIMEOUT))?;
        Ok(connection)
    }

    fn write<T>(&self, work: impl Fn(&mut Connection) -> RedisResult<T>) -> Result<T, StoreError> {
        let wanted = self.replicas;
        let (result, reached) = self.with(|connection| {
            let result = work(connection)?;
            let reached = match wanted {
                0 => 0,
                _ => redis::cmd("WAIT").arg(wanted).arg(REPLICA_WAIT_MS).query(connection)?,
            };
            Ok((result, reached))
        })?;
        if wanted > reached {
            let reason = format!("only {reached} of {wanted} replicas confirmed the write");
            return Err(StoreError::Failed(reason));
        }
        Ok(result)
    }

    fn explain(&self, error: &RedisError) -> StoreError {
        // Some errors repeat a command's arguments.
        let password = self.client.get_connection_info().redis_settings().password();
        let reason = match password.filter(|password| !password.is_empty()) {
            Some(password) => error.to_string().replace(password, "(password)"),
            None => error.to_string(),
        };
        StoreError::Failed(match error.is_timeout() {
            true => format!("Redis did not answer within {} s", TIMEOUT.as_secs()),
            false => format!("Redis failed: {reason}"),
        })
    }
}

impl Store for RedisStore {
    fn name(&self) -> String {
        let info = self.client.get_connection_info();
        format!("Redis at {}, database {}", info.addr(), info.redis_settings().db())
    }

    /// Hosted services often forbid `CONFIG`, and then nothing is known.
    fn risks(&self) -> Vec<String> {
        let wanted =
            [("appendonly", "yes"), ("appendfsync", "always"), ("maxmemory-policy", "noeviction")];
        let risk = |(name, wanted): (&str, &str)| {
            let get = redis::cmd("CONFIG").arg("GET").arg(name).clone();
            let settings: HashMap<String, String> = self.with(|redis| get.query(redis)).ok()?;
            let found = settings.get(name).filter(|found| *found != wanted)?;
            Some(format!("Redis has {name} {found}, not {wanted}"))
        };
        wanted.into_iter().filter_map(risk).collect()
    }

    fn read(&self, from: Position, count: usize) -> Result<Vec<(Position, Vec<u8>)>, StoreError> {
        let mut calls = redis::pipe();
        calls.cmd("HELLO").cmd("GET").arg(VERSION_KEY);
        calls.cmd("XRANGE").arg((REVOCATIONS_KEY, from.to_string(), "+", "COUNT", count));
        let (mut server, version, entries): (HashMap<String, Value>, Option<String>, Vec<Value>) =
            self.with(|connection| {
                // `Pipeline::query` would wait out the time-out once for each reply.
                connection.send_packed_command(&calls.get_packed_pipeline())?;
                Ok((reply(connection)?, reply(connection)?, reply(connection)?))
            })?;

        // A replica that has lost its primary would pass an old list off as the whole one.
        let role = server.remove("role").map(redis::from_redis_value::<String>);
        if matches!(role, Some(Ok(role)) if role != "master") {
            self.idle().clear();
            return Err(StoreError::Failed("this Redis is a replica, not the primary".to_owned()));
        }
        if let Some(other) = version.filter(|version| *version != VERSION.to_string()) {
            return Err(StoreError::of_version(other));
        }
        let row = |entry| {
            let (id, mut fields): StreamEntry = redis::from_redis_value(entry).ok()?;
            Some((id.parse().ok()?, fields.remove("record")?))
        };
        let rows = entries.into_iter().map(row).collect::<Option<_>>();
        rows.ok_or_else(|| StoreError::damaged("an entry of the stream has no record"))
    }

    fn append(&self, records: &[Vec<u8>], limit: u64) -> Result<(), StoreError> {
        let mut call = self.append.key(VERSION_KEY);
        call.key(REVOCATIONS_KEY).arg(VERSION).arg(limit);
        for record in records {
            call.arg(record.as_slice());
        }
        let has_room: bool = self.write(|connection| call.invoke(connection))?;
        if has_room { Ok(()) } else { Err(StoreError::Full(limit)) }
    }

    fn trim(&self, last: Position) -> Result<(), StoreError> {
        let first_kept = Position(last.0, last.1.saturating_add(1)).to_string();
        let trim = redis::cmd("XTRIM").arg((REVOCATIONS_KEY, "MINID", first_kept)).clone();
        self.with(|connection| trim.exec(connection))
    }

    fn spend(&self, spends: &[Spend]) -> Result<Vec<Spent>, StoreError> {
        let mut call = self.spend.prepare_invoke();
        for spend in spends {
            call.key(PROOF_PREFIX.to_owned() + &base64::encode(&spend.proof));
            call.arg(base64::encode(&spend.spender)).arg(spend.keep_seconds.max(1));
        }
        let are_new: Vec<bool> = self.write(|connection| call.invoke(connection))?;
        Ok(are_new
            .into_iter()
            .map(|is_new| if is_new { Spent::Now } else { Spent::Before })
            .collect())
    }
}

fn reply<T: FromRedisValue>(connection: &mut Connection) -> RedisResult<T> {
    Ok(redis::from_redis_value(connection.recv_response()?.extract_error()?)?)
}
