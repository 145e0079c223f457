//! The two calls of OpenSSL that the `openssl` crate does not wrap.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr;

use foreign_types::ForeignTypeRef;
use openssl::error::ErrorStack;
use openssl::ssl::SslStream;
use openssl_sys::{self as sys, OSSL_PARAM, SSL};

unsafe extern "C" {
    fn DTLSv1_listen(ssl: *mut SSL, client: *mut c_void) -> c_int;
    safe fn BIO_ADDR_new() -> *mut c_void;
    fn BIO_ADDR_free(address: *mut c_void);
    fn OSSL_PARAM_construct_utf8_string(key: *const c_char, text: *mut c_char, len: usize) -> OSSL_PARAM;
}

/// Reads a ClientHello. Returns whether it has a valid cookie; if not, the answer that asks for one has been written.
pub fn listen<S>(stream: &mut SslStream<S>) -> bool {
    let client = BIO_ADDR_new();
    // SAFETY: the connection is alive and borrowed exclusively, and has its BIO. `client` is freed once, and may be null there.
    let has_cookie = unsafe {
        let has_cookie = !client.is_null() && DTLSv1_listen(stream.ssl().as_ptr(), client) > 0;
        BIO_ADDR_free(client);
        has_cookie
    };
    // What it found wrong with a stranger's datagram must not be taken for the error of the next call.
    drop(ErrorStack::get());
    has_cookie
}

/// Fills `output` by the pseudorandom function of TLS 1.2 (RFC 5246 section 5). `seed` starts with the label.
pub fn prf(digest: &CStr, secret: &[u8], seed: &[u8], output: &mut [u8]) -> Result<(), ErrorStack> {
    // SAFETY: each pointer comes with its length and outlives the calls, which write only to `output`.
    // The two objects are freed once, and those calls take null.
    let is_derived = unsafe {
        let bytes = |name: &CStr, bytes: &[u8]| {
            sys::OSSL_PARAM_construct_octet_string(
                name.as_ptr(),
                bytes.as_ptr().cast_mut().cast(),
                bytes.len(),
            )
        };
        let parameters = [
            OSSL_PARAM_construct_utf8_string(c"digest".as_ptr(), digest.as_ptr().cast_mut(), 0),
            bytes(c"secret", secret),
            bytes(c"seed", seed),
            sys::OSSL_PARAM_construct_end(),
        ];
        let function = sys::EVP_KDF_fetch(ptr::null_mut(), c"TLS1-PRF".as_ptr(), ptr::null());
        let context = if function.is_null() { ptr::null_mut() } else { sys::EVP_KDF_CTX_new(function) };
        let is_derived = !context.is_null()
            && sys::EVP_KDF_derive(context, output.as_mut_ptr(), output.len(), parameters.as_ptr()) > 0;
        sys::EVP_KDF_CTX_free(context);
        sys::EVP_KDF_free(function);
        is_derived
    };
    if is_derived { Ok(()) } else { Err(ErrorStack::get()) }
}
