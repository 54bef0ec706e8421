/** Sends one message to the broker, and returns its answer. Throws if the broker refuses it. */
export type Send = (message: Buffer) => Promise<Buffer>

/** One mechanism's side of a login, with its credential at hand. */
export type Exchange = (send: Send) => Promise<void>

/** A mechanism's own reason why a login has failed. */
export class LoginRefused extends Error {}
