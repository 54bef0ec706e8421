export interface Stored {
  /** Undefined until the job's first checkpoint. */
  text: string | undefined
  /** Stands for this content in the next write. */
  token: string
}

export type WriteResult = { kind: 'written'; token: string } | { kind: 'conflict' }

/**
 * A compare-and-set register for one job's checkpoint. Fencing, retries and the format are built on top, once.
 * A call that throws a retriable `MillraceError` may or may not have taken effect; any other error stops the job.
 */
export interface CheckpointStore {
  /** Where the checkpoint is, for messages. */
  readonly location: string
  read(): Promise<Stored>
  /** Replaces the content only if it is still the one that `token` came with. */
  write(text: string, token: string): Promise<WriteResult>
}
