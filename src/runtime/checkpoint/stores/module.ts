import type { CheckpointStore } from '../../../api/checkpoint-store.ts'
import { invalidJob } from '../../../api/checks.ts'
import { MillraceError, messageOf } from '../../../common/errors.ts'

/** A store that the job module supplies. Whatever it throws is taken for an outage, and its answers are checked. */
export function moduleStore(store: CheckpointStore): CheckpointStore {
  if (typeof store?.read !== 'function' || typeof store.write !== 'function')
    throw invalidJob('checkpointStore must return an object with read() and write().')
  const location = store.location ?? "the job module's store"
  const guarded = async <Result>(
    call: () => Promise<Result>,
    isValid: (result: Partial<Result> | undefined) => boolean,
    form: string,
  ) => {
    const result = await (async () => call())().catch((cause: unknown) => {
      throw new MillraceError(
        'CheckpointStoreUnavailable',
        `Cannot keep the checkpoint in ${location}: ${messageOf(cause)}`,
        { cause, retriable: true },
      )
    })
    if (isValid(result ?? undefined)) return result
    throw invalidJob(`The checkpoint store's ${form}.`)
  }
  return {
    location,
    maxBytes: store.maxBytes,
    read: () =>
      guarded(
        () => store.read(),
        (stored) => typeof stored?.token === 'string' && ['string', 'undefined'].includes(typeof stored.text),
        'read() must return { text, token }',
      ),
    write: (text, token) =>
      guarded(
        () => store.write(text, token),
        (result) => result?.kind === 'conflict' || (result?.kind === 'written' && typeof result.token === 'string'),
        "write() must return { kind: 'written', token } or { kind: 'conflict' }",
      ),
    close: () => store.close?.(),
  }
}
