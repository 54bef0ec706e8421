import asc from 'assemblyscript/asc'

/** A TypeScript file that holds the compiled module, so that neither a build nor a bundle has to find a binary. */
export async function wasmAsSource(entry: string) {
  const flags = [
    '-O3',
    '--converge',
    '--enable',
    'simd',
    '--runtime',
    'stub',
    '--noAssert',
    '--use',
    'abort=',
    '--outFile',
    'out',
  ]
  let binary!: string | Uint8Array
  const { error } = await asc.main([entry, ...flags], {
    stderr: process.stderr,
    writeFile: (_, bytes) => void (binary = bytes),
  })
  if (error) throw new Error(`${entry} does not compile.`)
  return `// Generated from ${entry} by \`npm run generate\`.\nexport const BINARY: string =\n  '${Buffer.from(binary).toString('base64')}'\n`
}
