//! A real S3 server (`tests/s3-server`) on 127.0.0.1, behind a layer that can break its answers.

use std::collections::BTreeMap;
use std::io::{self, BufRead};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use pcof::store::{Location, StoreOptions};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::RwLock;

pub const BUCKET: &str = "bucket";
pub const KEY_ID: &str = "DUMMYKEYID0000000000";
pub const SECRET: &str = "dummy/secret+key/for/the/test/server";
const SHORT_BODY_BYTES: usize = 64 << 10;

/// The server's executable. `cargo test` builds no other package's, so the first test to need it does.
static PROGRAM: LazyLock<PathBuf> = LazyLock::new(|| {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--quiet", "--package", "pcof-s3-server", "--message-format", "json"]);
    // Build scripts watch these, and would run again if they came and went with the test runner.
    let set_by_runner =
        |name: &str| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_");
    for (name, _) in std::env::vars().filter(|(name, _)| set_by_runner(name)) {
        cargo.env_remove(name);
    }
    let built = cargo.current_dir(env!("CARGO_MANIFEST_DIR")).output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    let mut messages =
        serde_json::Deserializer::from_slice(&built.stdout).into_iter::<serde_json::Value>();
    messages.find_map(|message| Some(message.unwrap()["executable"].as_str()?.into())).unwrap()
});

/// A request, as the fault rule sees it.
#[derive(Clone, Debug)]
pub struct Seen {
    pub method: String,
    /// The path and the query.
    pub target: String,
    /// By lower-case name.
    pub headers: BTreeMap<String, String>,
    /// Empty for a long one, since every request is kept.
    pub short_body: Vec<u8>,
}

impl Seen {
    pub fn body_size(&self) -> usize {
        self.headers.get("content-length").map_or(0, |size| size.parse().unwrap())
    }

    /// The number of the part that it uploads, from 1.
    pub fn part(&self) -> Option<usize> {
        self.target.split_once("partNumber=")?.1.split('&').next()?.parse().ok()
    }
}

#[derive(Clone, Debug)]
pub enum Fault {
    /// Answers with this status and does nothing.
    Status(u16),
    /// Answers with this status, these header lines and this body, and does nothing.
    Answer(u16, String, Vec<u8>),
    /// Answers with exactly these bytes, and does nothing.
    Raw(Vec<u8>),
    /// Does the work, and answers with this status.
    StatusAfterWork(u16),
    /// Never answers, and does nothing.
    Stall,
    /// Does the work, and closes the connection halfway through the answer.
    CutBody,
    /// Does the work, and sends the answer at so many bytes a second.
    Throttle(usize),
    /// Waits, and then serves the request.
    Delay(Duration),
    /// Replaces the object with this key, and then serves the request.
    Replace(String, Vec<u8>),
}

type Rule = Box<dyn FnMut(&Seen) -> Option<Fault> + Send>;

/// Runs on a runtime of its own, so that it suits sync tests, async tests and child processes.
pub struct S3Server {
    address: SocketAddr,
    shared: Arc<Shared>,
    runtime: Option<Runtime>,
    program: Child,
    folder: TempDir,
}

struct Shared {
    root: PathBuf,
    /// Where the program checks signatures.
    front_door: SocketAddr,
    /// Where it does not. Held for reading by requests, since `s3s-fs` replaces bytes and ETag in two
    /// steps.
    back_door: RwLock<SocketAddr>,
    rule: Mutex<Rule>,
    seen: Mutex<Vec<Seen>>,
}

impl S3Server {
    pub fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join(BUCKET)).unwrap();
        let mut command = Command::new(&*PROGRAM);
        command.arg(folder.path()).args([KEY_ID, SECRET]);
        let mut program = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut doors = String::new();
        io::BufReader::new(program.stdout.take().unwrap()).read_line(&mut doors).unwrap();
        let (front_door, back_door) = doors.trim().split_once(' ').unwrap();
        let shared = Arc::new(Shared {
            root: folder.path().to_owned(),
            front_door: front_door.parse().unwrap(),
            back_door: RwLock::new(back_door.parse().unwrap()),
            rule: Mutex::new(Box::new(|_| None)),
            seen: Mutex::default(),
        });

        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = listener.local_addr().unwrap();
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime.worker_threads(2).enable_all().build().unwrap();
        let server = Arc::clone(&shared);
        runtime.spawn(async move {
            let listener = TcpListener::from_std(listener).unwrap();
            while let Ok((socket, _)) = listener.accept().await {
                tokio::spawn(Arc::clone(&server).serve(socket));
            }
        });
        Self { address, shared, runtime: Some(runtime), program, folder }
    }

    pub fn endpoint(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The variables that point a client here. Were it to ask for instance credentials or any
    /// other host, that request would come here too.
    pub fn environment(&self) -> Vec<(String, String)> {
        let endpoint = self.endpoint();
        let variables = [
            ("AWS_ACCESS_KEY_ID", KEY_ID),
            ("AWS_SECRET_ACCESS_KEY", SECRET),
            ("AWS_REGION", "us-east-1"),
            ("AWS_ENDPOINT_URL", &endpoint),
            ("AWS_METADATA_ENDPOINT", &endpoint),
            ("AWS_PROXY_URL", &endpoint),
            ("AWS_PROXY_EXCLUDES", "127.0.0.1"),
        ];
        variables.map(|(name, value)| (name.to_owned(), value.to_owned())).into()
    }

    pub fn options(&self) -> StoreOptions {
        let options = StoreOptions::new().with_environment(self.environment());
        options.with_option("proxy_url", self.endpoint()).with_option("proxy_excludes", "127.0.0.1")
    }

    pub fn url(&self, key: &str) -> String {
        format!("s3://{BUCKET}/{key}")
    }

    pub fn location(&self, key: &str) -> Location {
        Location::parse(&self.url(key), &self.options()).unwrap()
    }

    pub fn put(&self, key: &str, bytes: &[u8]) {
        let (shared, key, bytes) = (Arc::clone(&self.shared), key.to_owned(), bytes.to_vec());
        let (done, wait) = std::sync::mpsc::channel();
        let put = async move { done.send(shared.put(key, bytes).await) };
        self.runtime.as_ref().unwrap().spawn(put);
        wait.recv().unwrap().unwrap();
    }

    pub fn get(&self, key: &str) -> Option<Vec<u8>> {
        std::fs::read(self.folder.path().join(BUCKET).join(key)).ok()
    }

    /// All keys, sorted.
    pub fn keys(&self) -> Vec<String> {
        files_beneath(&self.folder.path().join(BUCKET))
    }

    /// Multipart uploads that were begun, and neither completed nor aborted.
    pub fn open_uploads(&self) -> usize {
        let names = self.folder.path().read_dir().unwrap().map(|entry| entry.unwrap().file_name());
        names.filter(|name| name.to_string_lossy().starts_with(".upload-")).count()
    }

    /// Every request so far.
    pub fn seen(&self) -> Vec<Seen> {
        self.shared.seen.lock().unwrap().clone()
    }

    /// Every request so far, as `METHOD /path?query`.
    pub fn requests(&self) -> Vec<String> {
        self.seen().iter().map(|seen| format!("{} {}", seen.method, seen.target)).collect()
    }

    pub fn set_faults(&self, rule: impl FnMut(&Seen) -> Option<Fault> + Send + 'static) {
        *self.shared.rule.lock().unwrap() = Box::new(rule);
    }
}

impl Drop for S3Server {
    fn drop(&mut self) {
        self.runtime.take().unwrap().shutdown_background();
        self.program.kill().unwrap();
        self.program.wait().unwrap();
    }
}

/// The relative paths of all files beneath a folder, sorted.
pub fn files_beneath(root: &Path) -> Vec<String> {
    let (mut folders, mut files) = (vec![PathBuf::from(root)], Vec::new());
    while let Some(folder) = folders.pop() {
        for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else {
                let relative = path.strip_prefix(root).unwrap().to_string_lossy();
                files.push(relative.replace(std::path::MAIN_SEPARATOR, "/"));
            }
        }
    }
    files.sort();
    files
}

impl Shared {
    /// Serves one request and closes the connection.
    async fn serve(self: Arc<Self>, socket: TcpStream) -> io::Result<()> {
        socket.set_nodelay(true)?;
        let mut socket = BufReader::new(socket);
        let (seen, request) = read_request(&mut socket).await?;
        self.seen.lock().unwrap().push(seen.clone());
        let fault = self.rule.lock().unwrap()(&seen);
        let answer = match fault {
            // Where S3 finds no object, `s3s-fs` fails to read a directory.
            None if seen.method == "HEAD" && self.root.join(&seen.target[1..]).is_dir() => {
                canned(&seen, 404, "", &[])
            }
            None => self.answer(request).await?,
            Some(Fault::Status(status)) => canned(&seen, status, "", &[]),
            Some(Fault::Answer(status, headers, body)) => canned(&seen, status, &headers, &body),
            Some(Fault::Raw(answer)) => answer,
            Some(Fault::StatusAfterWork(status)) => {
                self.answer(request).await?;
                canned(&seen, status, "", &[])
            }
            Some(Fault::Stall) => return socket.read_to_end(&mut Vec::new()).await.map(drop),
            Some(Fault::CutBody) => {
                let answer = self.answer(request).await?;
                answer[..answer.len() / 2].to_vec()
            }
            Some(Fault::Throttle(speed)) => {
                for piece in self.answer(request).await?.chunks(speed / 50) {
                    socket.write_all(piece).await?;
                    tokio::time::sleep(Duration::from_millis(20)).await;
                }
                Vec::new()
            }
            Some(Fault::Delay(time)) => {
                tokio::time::sleep(time).await;
                self.answer(request).await?
            }
            Some(Fault::Replace(key, bytes)) => {
                self.put(key, bytes).await?;
                self.answer(request).await?
            }
        };
        socket.write_all(&answer).await?;
        socket.shutdown().await
    }

    async fn answer(&self, request: Vec<u8>) -> io::Result<Vec<u8>> {
        let _not_being_replaced = self.back_door.read().await;
        exchange(self.front_door, &request).await
    }

    async fn put(&self, key: String, bytes: Vec<u8>) -> io::Result<()> {
        let escape = |byte: u8| if byte == b'/' { "/".to_owned() } else { format!("%{byte:02X}") };
        let (key, size): (String, _) = (key.bytes().map(escape).collect(), bytes.len());
        let door = self.back_door.write().await;
        let head = format!(
            "PUT /{BUCKET}/{key} HTTP/1.1\r\nhost: {}\r\ncontent-length: {size}\r\n\r\n",
            *door
        );
        let answer = exchange(*door, &[head.into_bytes(), bytes].concat()).await?;
        if answer.starts_with(b"HTTP/1.1 200") {
            return Ok(());
        }
        Err(io::Error::other(String::from_utf8_lossy(&answer)))
    }
}

/// Sends a request to the program, and gives its answer.
async fn exchange(address: SocketAddr, request: &[u8]) -> io::Result<Vec<u8>> {
    let mut socket = TcpStream::connect(address).await?;
    socket.set_nodelay(true)?;
    // A refusal may come, and the connection close, before the whole body is sent.
    let sent = socket.write_all(request).await;
    let mut answer = Vec::new();
    let received = socket.read_to_end(&mut answer).await;
    if answer.is_empty() {
        sent.and(received)?;
    }
    Ok(answer)
}

async fn read_request(socket: &mut BufReader<TcpStream>) -> io::Result<(Seen, Vec<u8>)> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        if socket.read_line(&mut head).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    let mut words = head.split(' ').map(str::to_owned);
    let headers = head.lines().skip(1).filter_map(|line| line.split_once(": "));
    let mut seen = Seen {
        short_body: Vec::new(),
        method: words.next().unwrap(),
        target: words.next().unwrap(),
        headers: headers.map(|(name, value)| (name.to_lowercase(), value.to_owned())).collect(),
    };
    let mut body = vec![0; seen.body_size()];
    socket.read_exact(&mut body).await?;
    if body.len() <= SHORT_BODY_BYTES {
        seen.short_body.clone_from(&body);
    }
    Ok((seen, [head.into_bytes(), body].concat()))
}

fn canned(seen: &Seen, status: u16, headers: &str, body: &[u8]) -> Vec<u8> {
    let size = body.len();
    let head = format!(
        "HTTP/1.1 {status} Injected\r\nconnection: close\r\ncontent-length: {size}\r\n{headers}\r\n"
    );
    [head.as_bytes(), if seen.method == "HEAD" { &[] } else { body }].concat()
}
