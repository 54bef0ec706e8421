export interface Stored {
  /** Undefined until the job's first checkpoint. */
  text: string | undefined
  /** Stands for this content in the next write. */
  token: string
}

export type WriteResult = { kind: 'written'; token: string } | { kind: 'conflict' }

/**
 * A compare-and-set register for one job's checkpoint. Fencing, retries and the format are built on top, once.
 * A call that throws may or may not have taken effect.
 */
export interface CheckpointStore {
  /** Where the checkpoint is, for messages. */
  readonly location: string
  /** The longest text that it can hold, if there is a limit. */
  readonly maxBytes?: number
  read(): Promise<Stored>
  /** Replaces the content only if it is still the one that `token` came with. */
  write(text: string, token: string): Promise<WriteResult>
  close?(): unknown
}

/** Stores key a job by this. */
export interface JobName {
  namespace: string
  name: string
}
