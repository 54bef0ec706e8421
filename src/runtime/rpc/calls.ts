import { type Failure, fromFailure, toFailure } from '../../common/errors.ts'

/** A call's result: a small value, and bytes that only their final reader decodes. */
export interface Result<Value> {
  value: Value
  payload?: Uint8Array
}

export type Reply = { type: 'reply'; call: number } & ({ value: unknown } | { failure: Failure })

/** Matches replies to calls, over a socket or between threads. */
export class Calls {
  readonly #pending = new Map<number, PromiseWithResolvers<Result<unknown>>>()
  #next = 0
  #failure: Error | undefined

  async start<Value>(send: (call: number) => void): Promise<Result<Value>> {
    if (this.#failure) throw this.#failure
    const call = this.#next++
    const pending = Promise.withResolvers<Result<unknown>>()
    send(call)
    this.#pending.set(call, pending)
    return (await pending.promise) as Result<Value>
  }

  settle(reply: Reply, payload?: Uint8Array): void {
    const pending = this.#pending.get(reply.call)
    this.#pending.delete(reply.call)
    if ('failure' in reply) pending?.reject(fromFailure(reply.failure))
    else pending?.resolve({ value: reply.value, payload })
  }

  /** Fails the calls under way, and every later one. */
  fail(error: Error): void {
    this.#failure ??= error
    for (const pending of this.#pending.values()) pending.reject(error)
    this.#pending.clear()
  }
}

/** The other side: does the work of a call and sends its reply, whatever happens. */
export async function answer(
  call: number,
  work: () => Result<unknown> | Promise<Result<unknown>>,
  send: (reply: Reply, payload?: Uint8Array) => void,
): Promise<void> {
  try {
    const { value, payload } = await work()
    send({ type: 'reply', call, value }, payload)
  } catch (error) {
    send({ type: 'reply', call, failure: toFailure(error) })
  }
}
