/** This thread counts its progress here, where the main thread can see it while this one is stuck in user code. */
export const pulse = new Int32Array(new SharedArrayBuffer(4))

let userCalls = 0

export function beat(): void {
  pulse[0] = pulse[0]! + 1
}

/** Being idle, or waiting for Kafka, is no hang. */
export function beatUnlessInUserCode(): void {
  if (userCalls === 0) beat()
}

/** For user code that may wait. */
export async function watched<Result>(call: () => Result | Promise<Result>): Promise<Result> {
  userCalls++
  try {
    return await call()
  } finally {
    userCalls--
    beat()
  }
}
