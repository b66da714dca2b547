//! `pcof-s3-server FOLDER KEY_ID SECRET` serves a folder as S3 on 127.0.0.1, with `s3s-fs`.
//!
//! It prints two addresses on one line: the first checks signatures, and the second does not. It ends
//! when its standard input is closed, so it cannot outlive the test that started it.

use std::io;

use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use s3s::auth::SimpleAuth;
use s3s::service::{S3Service, S3ServiceBuilder};
use s3s_fs::FileSystem;
use tokio::net::TcpListener;

#[tokio::main(worker_threads = 2)]
async fn main() -> io::Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [folder, key_id, secret] = arguments.as_slice() else {
        return Err(io::Error::other("usage: pcof-s3-server FOLDER KEY_ID SECRET"));
    };
    let builder = || match FileSystem::new(folder) {
        Ok(files) => Ok(S3ServiceBuilder::new(files)),
        Err(error) => Err(io::Error::other(format!("cannot serve {folder}: {error:?}"))),
    };
    let mut with_auth = builder()?;
    with_auth.set_auth(SimpleAuth::from_single(key_id.as_str(), secret.as_str()));

    let signed = TcpListener::bind("127.0.0.1:0").await?;
    let unsigned = TcpListener::bind("127.0.0.1:0").await?;
    println!("{} {}", signed.local_addr()?, unsigned.local_addr()?);
    tokio::spawn(serve(signed, with_auth.build()));
    tokio::spawn(serve(unsigned, builder()?.build()));
    io::copy(&mut io::stdin(), &mut io::sink()).map(drop)
}

/// Answers one request on each connection.
async fn serve(listener: TcpListener, service: S3Service) {
    while let Ok((socket, _)) = listener.accept().await {
        let service = service.clone();
        tokio::spawn(async move {
            socket.set_nodelay(true)?;
            let mut http = Builder::new(TokioExecutor::new());
            http.http1().keep_alive(false).serve_connection(TokioIo::new(socket), service).await
        });
    }
}
