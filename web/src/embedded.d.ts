// scripts/build.js defines these.

/** The ready policies by name. */
declare const PRESETS: Readonly<Record<string, string>>;
declare const WORKER_SOURCE: string;
/** The WebAssembly module, gzipped and in base64. */
declare const PACKED_CORE: string;
