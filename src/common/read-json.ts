/** Undefined for a body that is too large, or is not JSON. */
export async function readJson(response: Response, maxBytes: number): Promise<object | undefined> {
  const chunks: Uint8Array[] = []
  let size = 0
  for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
    if ((size += chunk.length) > maxBytes) return undefined
    chunks.push(chunk)
  }
  try {
    return JSON.parse(Buffer.concat(chunks).toString()) as object
  } catch {
    return undefined
  }
}
