import crypto from "node:crypto";
import { SigningKey } from "./keys.js";

const EXPONENT = 65537n;
const PRIME_BITS = 512;

/** @param {bigint} number */
const bitLength = (number) => number.toString(2).length;

/** @param {bigint[]} numbers */
const product = (numbers) => numbers.reduce((result, number) => result * number, 1n);

/** @param {bigint} number */
function encoded(number) {
  const hex = number.toString(16).padStart(2 * Math.ceil(bitLength(number) / 8), "0");
  return Buffer.from(hex, "hex").toString("base64url");
}

/**
 * @param {bigint} number
 * @param {bigint} modulus
 */
function inverse(number, modulus) {
  let [a, b, x, y] = [number % modulus, modulus, 1n, 0n];
  while (b !== 0n) [a, b, x, y] = [b, a % b, y, x - (a / b) * y];
  return (x + modulus) % modulus;
}

/**
 * @param {number} bits
 * @returns {bigint}
 */
function prime(bits) {
  const found = crypto.generatePrimeSync(bits, { bigint: true });
  return found % EXPONENT === 1n ? prime(bits) : found;
}

/**
 * An RS256 key whose modulus has exactly this many bits. It is made of many small primes, which a
 * verifier cannot tell, because finding two of 4096 bits can take a minute.
 * @param {number} bits
 */
export function largeRsaKey(bits) {
  const primes = Array.from({ length: Math.floor(bits / PRIME_BITS) - 1 }, () => prime(PRIME_BITS));
  const missing = bits - bitLength(product(primes));
  let last = 1n;
  for (let extra = 0; bitLength(product(primes) * last) !== bits; extra ^= 1) last = prime(missing + extra);
  primes.push(last);

  const totient = (/** @type {bigint[]} */ factors) => product(factors.map((factor) => factor - 1n));
  const [left, right] = [primes.slice(0, primes.length / 2), primes.slice(primes.length / 2)];
  const [p, q, d] = [product(left), product(right), inverse(EXPONENT, totient(primes))];
  const numbers = { n: p * q, e: EXPONENT, d, p, q, dp: d % totient(left), dq: d % totient(right), qi: inverse(q, p) };
  const members = Object.fromEntries(Object.entries(numbers).map(([name, number]) => [name, encoded(number)]));
  const privateKey = crypto.createPrivateKey({ format: "jwk", key: { kty: "RSA", ...members } });
  return new SigningKey("RS256", { privateKey });
}
