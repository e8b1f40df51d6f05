// Base64 and compression, for links and for the embedded module.

export type Bytes = Uint8Array<ArrayBuffer>;

/** Takes the standard and the URL alphabet, with or without padding. */
export function fromBase64(text: string): Bytes {
  const binary = atob(text.replaceAll("-", "+").replaceAll("_", "/"));
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < binary.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}

export function toBase64Url(bytes: Bytes): string {
  const binary = Array.from(bytes, (byte) => String.fromCharCode(byte)).join("");
  return btoa(binary).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

export async function deflate(bytes: Bytes): Promise<Bytes> {
  const stream = new Blob([bytes]).stream().pipeThrough(new CompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** Null if the result would be larger than `limit`. */
export async function inflate(bytes: Bytes, format: CompressionFormat, limit: number): Promise<ArrayBuffer | null> {
  // A decompressor expands all that it is given at once, up to a thousandfold, so it is given little.
  const step = 4096;
  let position = 0;
  const pieces = new ReadableStream<BufferSource>({
    pull(controller): void {
      if (position >= bytes.length) controller.close();
      else controller.enqueue(bytes.subarray(position, position + step));
      position += step;
    },
  });
  const reader = pieces.pipeThrough(new DecompressionStream(format)).getReader();
  const parts: Bytes[] = [];
  let size = 0;
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    size += part.value.length;
    if (size > limit) {
      await reader.cancel();
      return null;
    }
    parts.push(part.value);
  }
  return new Blob(parts).arrayBuffer();
}
