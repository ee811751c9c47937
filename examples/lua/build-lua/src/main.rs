//! Builds Lua 5.4 into `DIRECTORY/lib` and `DIRECTORY/include`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let directory = std::env::args_os().nth(1).ok_or("usage: plimem-build-lua DIRECTORY")?;
    let libc = if cfg!(target_env = "musl") { "musl" } else { "gnu" };
    let target = format!("{}-unknown-linux-{libc}", std::env::consts::ARCH);
    let mut build = lua_src::Build::new();
    build.out_dir(directory).target(&target).opt_level("2").debug(false);
    build.try_build(lua_src::Lua54)?;
    Ok(())
}
