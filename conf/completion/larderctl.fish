# Completion for fish. larderctl itself knows the candidates.

function __larderctl_candidates
    set -l words (commandline --current-process --tokenize --cut-at-cursor)
    set -l typed (commandline --current-token --cut-at-cursor)
    set -l program $words[1]
    set --erase words[1]
    for line in ($program --complete $words "$typed" 2>/dev/null)
        switch $line
            case :files
                __fish_complete_path "$typed"
            case :folders
                __fish_complete_directories "$typed"
            case '*'
                echo $line
        end
    end
end

complete --command larderctl --no-files --arguments '(__larderctl_candidates)'
